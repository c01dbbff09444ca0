"""Costs that the tests do without, since they check nothing. The benchmarks keep them all."""

import gc
import os

import event_model
from ophyd.status import Status

from ampm_bluesky.devices import signals

# The schemas read the text under these keys. Of any other value they read only the type.
_READ = {"dtype", "dtype_numpy", "external", "NX_class", "projections"}


def _shape(value):
    if isinstance(value, dict):
        return frozenset((k, repr(v) if k in _READ else _shape(v)) for k, v in value.items())
    if isinstance(value, list | tuple):
        return type(value), *map(_shape, value)
    return type(value)


class _OnceForEachShape:
    """The RunEngine validates every document, and the tests emit few shapes, thousands of times."""

    def __init__(self, validator):
        self._validator, self._valid = validator, set()

    def __getattr__(self, name):
        return getattr(self._validator, name)

    def validate(self, document):
        if (shape := _shape(document)) not in self._valid:
            self._validator.validate(document)
            self._valid.add(shape)


def _status(signal, timeout):
    """A time-out costs a thread, and a put of tests/direct.py has completed when it returns."""
    return Status(signal, timeout=None if signal.cl.name == "direct" else timeout)


def remove():
    for name in map(event_model.DocumentNames, ("start", "descriptor", "event")):
        event_model.schema_validators[name] = _OnceForEachShape(event_model.schema_validators[name])
    signals.Status = _status
    os.fsync = lambda descriptor: None  # only a power cut could tell
    gc.freeze()  # the modules and the tests stay, so the collector need not walk them again
