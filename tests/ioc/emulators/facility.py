"""A facility's EPICS base IOC for the emulated SR830: its own names, and no status PVs.

It also has records whose links lead nowhere, which EPICS puts in INVALID alarm.
"""

import os
import socket
import threading

from softioc import asyncio_dispatcher, builder, softioc

from ampm_bluesky.ioc.process import announce, receive_request

line = socket.create_connection(("127.0.0.1", int(receive_request()))).makefile("rw", 1)


def ask(command):
    line.write(command + "\n")
    return line.readline().strip()


def setting(name, command):
    readback = builder.longIn(f"{name}_RB", initial_value=int(ask(f"{command}?")))

    def write(value):
        readback.set(int(ask(f"{command} {value};{command}?")))

    builder.longOut(name, initial_value=readback.get(), on_update=write, blocking=True)


def read(_):
    for record, volts in zip((x, y), ask("SNAP? 1,2").split(","), strict=True):
        record.set(1e3 * float(volts))


ask("FMOD 0;HARM 1;PHAS 0;*IDN?")
builder.SetDeviceName("RF:SR830:1")
x, y = (builder.aIn(name, initial_value=0.0, EGU="mV") for name in "XY")
setting("Gain", "SENS")
setting("Tau", "OFLT")
builder.longOut("read", on_update=read, always_update=True, blocking=True)
builder.SetDeviceName("RF")
builder.records.longout("BAD:Switch", OUT="RF:NOWHERE CA")
builder.records.ao("BAD:Time", OUT="RF:NOWHERE CA", VAL=1)
builder.records.longin("BAD:Input", INP="RF:NOWHERE CA", SCAN=".1 second")
builder.records.longout("GOOD:Switch", FLNK="RF:BAD:Readback")
builder.records.longin("BAD:Readback", INP="RF:NOWHERE CA")
builder.records.longin("OLD:Flag", VAL=0, PINI="YES")
builder.LoadDatabase()
stdout = os.dup(1)
os.dup2(2, 1)  # EPICS prints a banner
softioc.iocInit(asyncio_dispatcher.AsyncioDispatcher(), enable_pva=False)
os.dup2(stdout, 1)
announce()
threading.Event().wait()
