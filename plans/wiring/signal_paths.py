"""One test for each signal path. It returns what it found, or raises cause and remedy."""

import cmath
import math
from collections.abc import Callable

import numpy as np

from ampm_bluesky.analysis.causes.harmonics import check_harmonics, surveyed_harmonics
from ampm_bluesky.analysis.readings import PORTS, lockin_phasors
from ampm_bluesky.analysis.wiring import SYSTEM_PORTS, judge_detector, judge_system, require
from ampm_bluesky.contract.safety import PREAMP, precautions
from ampm_bluesky.devices.drive import drive
from ampm_bluesky.plans.primary.survey import survey_output
from ampm_bluesky.plans.runner.messages import Plan
from ampm_bluesky.plans.runner.safety import make_safe
from ampm_bluesky.plans.wiring.control import STEP, Caution, WiringControl
from ampm_bluesky.units import amplitude_db

_ARMS = ((1, 0), (0, 1))
_SAMPLES = 2**14


def _carrier(test: WiringControl) -> Plan[str]:
    require(test.bench.carrier.output.get() == "on", "The carrier source is off.", "Switch it on.")
    yield from make_safe(test, best_effort=True)
    yield from test.route(preamp="bypassed", dut="in", path="through", injection="off")
    level = test.at_meter_dbm = yield from test.meter_dbm()
    found = f"The power meter reads {level:.1f} dBm, of {test.carrier_power:.1f} dBm sent."
    return require(level > -20, found, "Check the cables of the DUT, the coupler and the sensor.")


def _analyzer(test: WiringControl) -> Plan[str]:
    level = test.at_analyzer_dbm = yield from test.carrier_dbm()
    found = f"The analyzer reads the carrier at {level:.1f} dBm."
    remedy = "Check its cable, and that it shares the carrier source's 10 MHz reference."
    return require(level > test.at_meter_dbm - 30, found, remedy)


def _power_detector(test: WiringControl) -> Plan[str]:
    volts = []
    for path in ("through", "attenuator"):
        yield from test.route(selector="power_detector", path=path)
        volts.append((yield from test.read(test.bench.voltmeter, STEP))["voltmeter_voltage"])
    step = volts[0] - volts[1]
    remedy = "Check its cables, the selector, the voltmeter and the carrier path switch."
    return require(abs(step) > 1e-3, f"The carrier moves its output by {step:.3f} V.", remedy)


def _attenuator(test: WiringControl) -> Plan[str]:
    yield from test.route(path="attenuator")
    loss = test.at_analyzer_dbm - (yield from test.carrier_dbm())
    stated = test.settings.attenuator_db
    found = f"It takes {loss:.1f} dB, and attenuator_db is {stated:g}."
    return require(abs(loss - stated) < 1, found, "Check the path switch, and attenuator_db.")


def _amplifier(test: WiringControl) -> Plan[str]:
    yield from make_safe(test, precautions(PREAMP, "in"))
    yield from test.route(path="attenuator", preamp="in")
    level = yield from test.meter_dbm()
    yield from test.route(preamp="bypassed")
    gain = level - test.at_meter_dbm + test.settings.attenuator_db
    remedy = "Check its supply and its switch, and that its filter is at the carrier's frequency."
    return require(gain > 10, f"Its gain is {gain:.1f} dB.", remedy)


def _isolation(test: WiringControl) -> Plan[str]:
    yield from test.route(path="off")
    isolation = test.at_analyzer_dbm - (yield from test.line_dbm(0))
    # A leak 60 dB under the attenuated carrier can still move its power by 0.009 dB.
    needed = test.settings.attenuator_db + 60
    found = f"With the path off, the carrier falls by {isolation:.0f} dB."
    require(isolation > needed - 30, found, "Check the carrier path switch.")
    if isolation < needed:
        raise Caution(found, f"The power ratio needs {needed:.0f} dB: check the shielding.")
    return found


def _synthesizer(test: WiringControl) -> Plan[str]:
    settings = test.settings
    yield from test.add_sideband()
    level = (yield from test.line_dbm(1)) - test.at_analyzer_dbm
    excess = level - settings.sideband_db
    found = f"Its tone arrives at {level:.1f} dBc, for {settings.sideband_db:g} dBc asked."
    require(excess > -30, found, "Check its cable, and that it shares the 10 MHz reference.")
    if abs(excess) > 3:
        better = settings.synthesizer_loss_db - excess
        raise Caution(found, f"Set synthesizer_loss_db to {better:.0f}.")
    return found


def _modulator(test: WiringControl) -> Plan[str]:
    levels = []
    for arm in _ARMS:
        yield from test.modulate(*arm)
        levels.append((yield from test.line_dbm(1)) - test.at_analyzer_dbm)
    found = f"Its sidebands are {levels[0]:.1f} dBc on I and {levels[1]:.1f} dBc on Q."
    require(max(levels) > -85, found, "Check its pump, its output and its switch.")
    weaker = "Q" if levels[1] < levels[0] else "I"
    return require(abs(levels[0] - levels[1]) < 6, found, f"Check the {weaker} drive's cable.")


def _harmonics(test: WiringControl) -> Plan[str]:
    yield from test.route(preamp="bypassed")
    yield from test.modulate(*_ARMS[0], path="through")
    harmonics = surveyed_harmonics((yield from survey_output(test)), test.carrier_frequency)
    hidden_db = check_harmonics(list(harmonics.values()), test.settings.max_impurity_db)
    if 3 not in harmonics:
        raise Caution(
            "The analyzer does not reach 3f₀.",
            "State harmonics_dbc and modulator_product_db, or no filter is assumed.",
        )
    return f"They could hide {hidden_db:.0f} dB of AM in the pure PM."


def _drive_floor(test: WiringControl) -> Plan[str]:
    audio = test.bench.audio
    yield from test.set(drive(test.bench, (0.0, 0.0), (0.0, 0.0)))
    floor = max(abs(audio.amplitude_i.get()), abs(audio.amplitude_q.get()))
    if not floor:
        return "The amplitudes go down to zero."
    level = amplitude_db(floor / test.settings.working_volts)
    found = f"The smallest amplitude is {level:.0f} dB from the working drive."
    if level > test.settings.max_residual_db - 3:
        raise Caution(
            found, "It limits the purity of PM when θ is near an axis: add a pad (pad_db)."
        )
    return found


def _detector(test: WiringControl) -> Plan[str]:
    yield from test.route(reference="sync", selector=PORTS[0])
    yield from test.modulate(*_ARMS[0])
    yield from test.prepare_lockin(0.01)
    channel = np.zeros((2, 2), complex)
    for row, port in enumerate(PORTS):
        for column, arm in enumerate(_ARMS):
            yield from test.modulate(*arm)
            channel[row, column] = yield from test.phasor(port)
    found = judge_detector(channel)

    column = int(np.abs(channel[1]).argmax())
    yield from test.modulate(-_ARMS[column][0], -_ARMS[column][1])
    ratio = (yield from test.phasor(PORTS[1])) / channel[1, column]
    remedy = "The sync must keep its phase when an amplitude changes sign."
    require(abs(ratio + 1) < 0.2, "A negative drive does not reverse the reading.", remedy)
    return found


def _reference(test: WiringControl) -> Plan[str]:
    yield from test.add_sideband()
    angles = []
    for port in PORTS:
        yield from test.route(reference=port)
        yield from test.prepare_lockin(0.1)
        angles.append(cmath.phase((yield from test.phasor(PORTS[1]))))
    lead = math.degrees(math.remainder(angles[0] - angles[1], math.tau))
    found = f"Locked to I and to Q; Q lags by {-lead:.0f}°."
    remedy = (
        "It should be near 90°: check the reference selector, and that I and Q are not swapped."
    )
    return require(abs(lead + 90) < 45, found, remedy)


def _system(test: WiringControl) -> Plan[str]:
    bench, (pm, am) = test.bench, SYSTEM_PORTS
    yield from test.route(preamp="bypassed", selector_a=pm, selector_b=am)
    yield from test.route(reference="sync", selector="power_detector")
    yield from test.modulate(*_ARMS[0], path="through")
    yield from test.prepare_lockin(0.1)
    yield from test.range_digitizer(test.tone_sample_rate, _SAMPLES)
    records, monitor = [], []
    for arm in (*_ARMS, *_ARMS):
        yield from test.modulate(*arm, path="through")
        records.append((yield from test.read(bench.digitizer, STEP)))
        monitor.append((yield from test.read(bench.lockin, STEP)))
    return judge_system(records, lockin_phasors(monitor[:2]), test.settings.tone_frequency)


_CARRIER, _ANALYZER, _MODULATOR = "carrier path", "analyzer's input", "modulator"
_DIGITIZING = ("digitizer", "selector_a", "selector_b")
_BASEBAND = ("lockin", "selector", "reference")
# Each with what must be sound first, in an order that moves few cables.
PATHS: tuple[tuple[str, Callable[[WiringControl], Plan[str]], tuple[str, ...]], ...] = (
    (_CARRIER, _carrier, ("carrier", "power_meter", "path", "injection")),
    (_ANALYZER, _analyzer, (_CARRIER, "analyzer")),
    ("power detector", _power_detector, (_CARRIER, "voltmeter", "selector")),
    ("attenuator", _attenuator, (_ANALYZER,)),
    ("sensor's amplifier", _amplifier, ("attenuator", "preamp")),
    ("isolation", _isolation, (_ANALYZER,)),
    ("offset tone", _synthesizer, (_ANALYZER, "synthesizer")),
    (_MODULATOR, _modulator, (_ANALYZER, "audio")),
    ("harmonics", _harmonics, (_MODULATOR,)),
    ("drive floor", _drive_floor, ("audio",)),
    ("I-Q detector", _detector, (_MODULATOR, *_BASEBAND)),
    ("lock-in's reference", _reference, ("offset tone", "I-Q detector")),
    ("system", _system, ("I-Q detector", "power detector", *_DIGITIZING)),
)
