"""Write small exports in each instrument's format, from known points."""

from pathlib import Path

import pytest

SAMPLES = Path(__file__).parents[3] / "shared" / "samples"
needs_samples = pytest.mark.skipif(not SAMPLES.is_dir(), reason="no files from real instruments")

POINTS = [(10.0, -80.5), (100.0, -100.25), (1000.0, -120.0), (10000.0, -130.0)]


def rohde_trace(points, number=1, result="PN", unit="dBc/Hz"):
    rows = "".join(f"{f:.6f};{level:.6f};\n" for f, level in points)
    return (
        f"Trace;{number};\nTrace Mode;CLR/WRITE;\nTrace Result;{result};\nTrace Offset;OFF;\n"
        f"Trace Offset;0.000000;dB\nx-Unit;Hz;\ny-Unit;{unit};\nValues;{len(points)};\n{rows}"
    )


def rohde(points, more=""):
    return (
        "Type;FSWP-8;\nVSupply;ON;\nMode;Voltage;\nMode;Phase Noise;\n"
        "Signal Frequency;200000000.000000;Hz\nWindow;1;Noise Spectrum\n"
        f"Trace;1;\nTrace Mode;BLANK;\n{rohde_trace(points, 2)}{more}"
        "Window;2;Integrated Measurements\nWindow;Range;Trace;Start Offset;Unit\n1;1;2;10.0;Hz\n"
    )


def pnp(points, external_if=-1):
    origin = external_if if external_if >= 0 else 200e6
    rows = "".join(
        f"   TRA {n}: {origin + f:.6f} Hz, {level + 28:.2f} dBc\n"
        for n, (f, level) in enumerate(points)
    )
    return (
        f"CAP test\nDRG 1,1\nDCC {len(points)}\nOVC 1\nEIF {external_if} Hz\nMUL 2.0\n"
        f"CAR 200000000 Hz, -20.00 dBm\nDEC 1\nNCF -28.00 dB\n{rows}"
        f"OVL 1\nNCF -38.00 dB\n   TRA 0: {origin + 50:.6f} Hz, -10.00 dBc\nEOF today\n"
    )


def tim(points, channels=2):
    text = (
        'BLN 0x00000002 "Measure PM Noise" True\nDBL 0x14000081 "Input Freq" 200000000\n'
        f"TIC 1\n0.0\n;\nFCS {channels} 2 0x0\n"
    )
    for stage in (points[1:], points[:1]):
        text += f"FPN {len(stage) + 2} 1 {len(stage)} 7\n"
        for f, level in [(-5.0, -1.0), *stage, (5e9, -1.0)]:
            text += f"   {f:.16E} {level:.16E} -935.0 {level - 10:.16E} -935.0\n"
            text += "      -2.0 -3.0\n" * channels
    return text + 'SPT 1\n   50.0 -66.5 1 1 -99 -99 "mains hum"\nSPA 1\n   -60.0 -90.0 1 1 -9 -9\n'


def columns(points):
    rows = "".join(f"{f!r},{level!r}\n" for f, level in points)
    return f"Carrier Frequency (Hz),2e8\nOffset (Hz),L(f) (dBc/Hz)\n{rows}"
