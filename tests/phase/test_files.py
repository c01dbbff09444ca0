"""One clock, as counters and phasemeters write it."""

import gzip
import io
from datetime import datetime, timedelta
from decimal import Decimal

import numpy as np
import pytest

from ampm_bluesky import InputError, spectrum
from tests.phase.records import CARRIER, COUNT, NOISE, X, codes, is_the_clock, near, oadev, read

Y = np.diff(X)
START = datetime(2024, 3, 1, 23, 57)  # the record passes midnight, and the day could be the month
TIME, FREQUENCY, PHASE = ({"input": kind} for kind in ("time", "frequency", "phase"))
RATE, AT_10M = {"sample_rate": 1}, {"carrier": CARRIER}
PLAIN = [f"{x:+.14E}" for x in X]


def dated(form):
    return [f"{START + timedelta(seconds=n):{form}}{x:.9e}" for n, x in enumerate(X)]


def exactly(whole, part):
    return f"{Decimal(whole) + Decimal(part):.18f}"


def hp(seconds):
    digits = f"{1e6 * seconds + 1:.9f}"
    return f"{digits[:5]},{digits[5:8]},{digits[8:]} us"


def k_and_k(n, cycles):
    return f"{START + timedelta(seconds=n):%y%m%d*%H%M%S}.299 FFFFFFFF {cycles}  0.5"


FILES = {
    "53230A": (PLAIN, TIME | RATE),
    "one line": ([",".join(PLAIN)], TIME | RATE),
    "Stable32": (["# phase data, unit: s", "# Tau: 1.000e+00", *PLAIN], PHASE),
    "a title": (["Sample rate: 1 Hz", "TIE in ns", *(f"{x * 1e9:.9f}" for x in X)], TIME),
    "a remark as the last": (["# Carrier 10 MHz", *PLAIN], TIME | RATE),
    "other units": (
        ["# offset (ns): 5", "# gate time in ms", "# delay in ps", "# unit: s", *PLAIN],
        TIME | RATE,
    ),
    "a value's unit": (["# offset (ns): 5", "# cable of 250 ns", "# ok", *PLAIN], TIME | RATE),
    "the stamps' unit": (
        ["# time in ms", "# a run", *(f"{n}000 {x:.9e}" for n, x in enumerate(X))],
        TIME | RATE | {"unit": "s"},
    ),
    "any name of the stamps": (
        ["# time in s, phase in cycles", *(f"{n} {x * CARRIER:.9f}" for n, x in enumerate(X))],
        PHASE | AT_10M,
    ),
    "pandas": ([",0", *(f"{n},{x:.9e}" for n, x in enumerate(X))], TIME | RATE),
    "counter A": (["Freq A", *(f"{CARRIER * (1 + y):.8f}" for y in Y)], FREQUENCY | RATE),
    "TICC debug": (
        [f"{800 + n % 3} {n % 7} {exactly(n + 1, -x)} chA" for n, x in enumerate(X)],
        TIME | {"channel": 3},
    ),
    "decimal commas": ([line.replace(".", ",") for line in PLAIN], TIME | RATE),
    "53132A": ([hp(x) for x in X], TIME | RATE),
    "units in cells": ([f"{n}.0 s;{x * 1e9:.9f} ns" for n, x in enumerate(X)], TIME),
    "MJD": ([f"{60000 + n / 86400:.8f} {x:.9e}" for n, x in enumerate(X)], TIME),
    "coarse MJD": ([f"{60000 + n / 86400:.5f} {x:.9e}" for n, x in enumerate(X)], TIME | RATE),
    "ISO": (["date,time error (s)", *dated("%Y-%m-%dT%H:%M:%S+01:00,")], TIME),
    "date and time": (dated("%Y-%m-%d %H:%M:%S "), TIME),
    "day first": (dated("%d.%m.%Y;%H:%M:%S;"), TIME),
    "month first": (dated("%m/%d/%Y %I:%M:%S %p,"), TIME),
    "a month's name": (["date,time error (s)", *dated("%d-%b-%Y %H:%M:%S,")], TIME),
    "a month's name, and a short year": (dated("%d-%b-%y\t%H:%M:%S\t"), TIME),
    "a month's name first": (dated('"%B %d, %Y %I:%M:%S %p",'), TIME),
    "a month's name after the year": (dated("%Y-%b-%d %H:%M:%S;"), TIME),
    "a month's name between spaces": (dated("%d %b %y %H:%M:%S,"), TIME),
    "a weekday": (dated("%a, %d %b %Y %H:%M:%S "), TIME),
    "ctime": (dated("%a %b %e %H:%M:%S %Y "), TIME),
    "time of day": (dated("%H:%M:%S\t"), TIME),
    "a late logger": (
        [f"{1.7e9 + n + 0.3 * min(NOISE[1, n] ** 2, 1.8):.3f} {x:.9e}" for n, x in enumerate(X)],
        TIME | RATE,
    ),
    "an index": ([f"{n + 1},{x:.9e}" for n, x in enumerate(X)], TIME | RATE | {"channel": 2}),
    "labels": (
        ["t_ms;temp (C);phase_cycles", *(f"{n}000;21;{x * CARRIER:.9f}" for n, x in enumerate(X))],
        PHASE | AT_10M,
    ),
    "TICC intervals": ([f"{(x + 0.25) % 1:.15f} TI(A->B)" for x in X], TIME | RATE),
    "TICC stamps": (
        [
            line
            for n, x in enumerate(X)
            for line in (f"{10**6 + n}.500000000000 chA", f"{exactly(10**6 + n + 1, -x)} chB")
        ],
        TIME | {"channel": 2},
    ),
    "Hz": ([f"{CARRIER * (1 + y):.8f}" for y in Y], FREQUENCY | RATE),
    "MHz": (
        ["Time (s)\tFrequency (MHz)", *(f"{n}\t{10 * (1 + y):.14f}" for n, y in enumerate(Y))],
        FREQUENCY,
    ),
    "offsets": (["# unit: Hz", *(f"{CARRIER * y:.9e}" for y in Y)], FREQUENCY | RATE | AT_10M),
    "fractional": ([f"{y:.9e}" for y in Y], FREQUENCY | RATE),
    "K+K phase": (
        [k_and_k(n, exactly(10**13 + n * 10**7, x * CARRIER)) for n, x in enumerate(X)],
        PHASE | AT_10M | {"channel": 1},
    ),
}


@pytest.mark.parametrize("name", FILES)
def test_a_counters_file(tmp_path, name):
    lines, options = FILES[name]
    result = read(tmp_path, lines, **options)
    assert is_the_clock(result)
    assert codes(result) == []


@pytest.mark.parametrize("form", ["%d %B %Y %H:%M:%S,", "%d %b. %Y %H:%M:%S,"])
def test_every_english_month(tmp_path, form):
    lines = [f"{START + timedelta(days=n):{form}}{x:.9e}" for n, x in enumerate(X)]
    result = read(tmp_path, lines, **TIME)
    assert is_the_clock(result, rate=1 / 86400)
    assert codes(result) == []


def test_an_optical_frequency_keeps_the_digits_that_a_double_lacks(tmp_path):
    hertz = 1e-2 * NOISE[0, :COUNT]
    result = read(tmp_path, [exactly(429228004229873, f) for f in hertz], **FREQUENCY, **RATE)
    assert result.stability.oadev.value[0] == near(oadev(np.cumsum([0, *hertz]), 1) / 4.29228e14)


def test_time_stamps_as_64_bit_integers():
    picoseconds = 10**18 + 10**12 * np.arange(COUNT) - np.round(X * 1e12).astype(int)
    assert is_the_clock(spectrum(picoseconds, unit="ps", **TIME, **RATE), rel=2e-3)


MOKU = ["Time (s)"] + [
    f"Input {n} {what}"
    for n in (1, 3)
    for what in ("Set Frequency (Hz)", "Frequency (Hz)", "Phase (cyc)", "I (V)")
]
MOKU_ROWS = [(n, 5e6, 5e6, NOISE[1, n], 1, 1e7, 1e7, x * CARRIER, 1) for n, x in enumerate(X)]


@pytest.mark.parametrize("kind", [None, "phase", "time", "frequency"])
def test_moku(tmp_path, kind):
    head = ["% Moku:Go Phasemeter", "% Acquisition rate: 1.0000e+00 Hz", "% " + ", ".join(MOKU)]
    lines = head + [", ".join(f"{value:.10e}" for value in row) for row in MOKU_ROWS]
    assert is_the_clock(read(tmp_path, lines, input=kind, channel=3))


def test_mokus_packed_array(tmp_path):
    np.save(file := io.BytesIO(), np.array(MOKU_ROWS, [(name, float) for name in MOKU]))
    (path := tmp_path / "moku.npy.gz").write_bytes(gzip.compress(file.getvalue()))
    assert is_the_clock(spectrum(path, channel=3))
    with pytest.raises(InputError, match="differ in their carrier"):
        spectrum(path)


TIMELAB = ['DBL 0x1 "Input Freq" 10E6', 'DBL 0x2 "Sample Interval" 0.1', f"TIC {COUNT}", *PLAIN]


@pytest.mark.parametrize("kind", [None, "phase", "time"])
def test_timelab(tmp_path, kind):
    result = read(tmp_path, [*TIMELAB, "", ";", "FCS 2 0 0x0", "1 2"], input=kind)
    assert is_the_clock(result, rate=10)
    assert result.carrier_hz == CARRIER


STAMPED = [f"{n}.0,{x:.9e}" for n, x in enumerate(X)]
LOUDER = [f"{X[-1] + 1e-9 * each:.9e}" for each in NOISE[1, :COUNT]]


@pytest.mark.parametrize(
    ("lines", "options", "message"),
    [
        (PLAIN, {}, "give --input"),
        (PLAIN, TIME, "states no sample rate"),
        (PLAIN[:4], TIME | RATE, "no 5 good readings"),
        (PLAIN, TIME | RATE | {"unit": "Hz"}, "no unit of time"),
        (PLAIN, PHASE | RATE, "Give --carrier"),
        (PLAIN, TIME | RATE | {"k_phi": 1}, "for a voltage"),
        (["frequency (Hz)", *PLAIN], TIME | RATE, "Give --input frequency"),
        (["level (V)", *PLAIN], TIME | RATE, "not one of time"),
        (["Period (s)", *PLAIN], TIME | RATE, "holds periods"),
        (["1e-9"] * 50, TIME | RATE, "constant"),
        ([f"{10 + y:.14f}" for y in Y], FREQUENCY | RATE, "Give --unit"),
        ([f"{a} {b}" for a, b in zip(PLAIN, LOUDER, strict=True)], TIME | RATE, "With --channel"),
        ([f"{50000 + n} {x}" for n, x in enumerate(X)], TIME, "Modified Julian"),
        (FILES["coarse MJD"][0], TIME, "too coarse"),
        (FILES["TICC stamps"][0], TIME, "1 for chA, 2 for chB"),
        (["# sample rate 2 Hz", "t (s),x", *STAMPED], TIME, "stamps show 1 S/s"),
        (dated("%d-Mär-%Y %H:%M:%S,"), TIME, "'01-Mär-2024 23:57:00' cannot be read.*2024-03-01"),
        (TIMELAB[:-1], {}, "399 of 400"),
        ([*PLAIN[:99], "TIMEOUT", *PLAIN[99:]], TIME | RATE, "line 100.*write NaN"),
        # A second record, with each sign that it may have.
        (TIMELAB + TIMELAB, {}, "several measurements"),
        (STAMPED + STAMPED, TIME, "line 401.*second record"),
        (["t,x", *STAMPED, "t,x", *STAMPED], TIME, "line 402"),
        (["# x (s)", *PLAIN, "# x (s)", *PLAIN], TIME | RATE, "line 402.*second record"),
        (["# run 1", "# lab", *PLAIN, "# run 2", "# lab", *PLAIN], TIME | RATE, "second record"),
        ([*PLAIN, "", *PLAIN], TIME | RATE, "line 402.*second record"),
        ([*PLAIN, "# next", *LOUDER], TIME | RATE, "line 402.*second record"),
        (["# tau 1 s", *PLAIN, "# tau 2 s", *PLAIN], TIME, "states both"),
    ],
)
def test_refusals(tmp_path, lines, options, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, lines, **options)


@pytest.mark.parametrize(
    ("lines", "options", "code"),
    [
        (STAMPED, TIME, "unit_assumed"),
        (["2024-03-01T23:56:59,about 0", *dated("%Y-%m-%dT%H:%M:%S,")], TIME, "data_left_out"),
        (["t (s),x", *STAMPED], TIME | {"sample_rate": 2}, "file_overridden"),
        (["x (ns)", *PLAIN], TIME | RATE | {"unit": "s"}, "file_overridden"),
        (["# all are microseconds", "# ok", *PLAIN], TIME | RATE, "unit_assumed"),
        (["tieMs", *PLAIN], TIME | RATE, "unit_assumed"),
        (['DBL 0x3 "ENBW" 50', *TIMELAB], {}, "folded_noise"),
        (["# scale factor 1e-9", *PLAIN], TIME | RATE, "data_left_out"),
        (
            [f"{x} {'ok' if n != 9 else 'bad'}" for n, x in enumerate(X)],
            TIME | RATE,
            "data_left_out",
        ),
        (["# gate time: 100 ms", *FILES["Hz"][0]], FREQUENCY | RATE, "dead_time"),
        ([f"{x * 1e9:.6f}" for x in X], TIME | RATE, "unit_assumed"),
        ([f"{x * CARRIER:.9f}" for x in X], PHASE | RATE | AT_10M, "unit_assumed"),
        (FILES["offsets"][0][1:], FREQUENCY | RATE | AT_10M, "unit_assumed"),
        ([f"{x:.9f}" for x in X], TIME | RATE, "rounded"),
    ],
)
def test_what_could_change_the_number_is_a_warning(tmp_path, lines, options, code):
    assert codes(read(tmp_path, lines, **options)) == [code]


@pytest.mark.parametrize("seed", range(6))
def test_a_comment_anywhere_changes_no_number(tmp_path, seed):
    lines, options = FILES[["53230A", "ISO", "MHz"][seed % 3]]
    lines, random = list(lines), np.random.default_rng(seed)
    for place in [0, *random.integers(len(lines), size=3)]:
        lines.insert(place, f"{'#%'[seed % 2]} door opened at 12:30, 2 people in")
    result = read(tmp_path, lines, **options)
    assert is_the_clock(result)
    assert codes(result) == (["record_interrupted"] if seed % 3 == 0 else [])


@pytest.mark.parametrize("late", [0, 0.3])
def test_stamps_show_gaps(tmp_path, late):
    kept = np.delete(np.arange(COUNT), [50, *range(200, 230)])
    stamps = kept + late * np.minimum(NOISE[1, kept] ** 2, 1.8)
    lines = ["time (s),x (s)", *(f"{t:.3f},{x:.9e}" for t, x in zip(stamps, X[kept], strict=True))]
    result = read(tmp_path, lines, **TIME)
    assert codes(result) == ["gap"]
    assert "2 gap(s), the first at line 52" in result.warnings[0]
    assert "31 by the time stamps" in result.warnings[0]
    assert result.sample_rate == near(1, 1e-3)
    assert result.stability.oadev.value[0] == near(oadev(X, 1), 0.03)
