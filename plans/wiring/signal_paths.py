"""One test for each signal path. It returns what it found, or raises cause and remedy."""

import cmath
import math
from collections.abc import Callable

import numpy as np

from ampm_bluesky.analysis.causes.harmonics import check_harmonics
from ampm_bluesky.analysis.readings import PORTS
from ampm_bluesky.analysis.results.causes import Harmonic
from ampm_bluesky.contract.cabling import OUTPUTS
from ampm_bluesky.contract.roles import LOCKIN_SETTLING
from ampm_bluesky.devices.drive import drive
from ampm_bluesky.errors import AmpmError, MeasurementError
from ampm_bluesky.plans.runner.stage import Plan, move
from ampm_bluesky.plans.wiring.control import Tester
from ampm_bluesky.theory import tones
from ampm_bluesky.uncertainty.basis import MEASURED
from ampm_bluesky.units import amplitude_db

_ARMS = ((1, 0), (0, 1))


class Caution(MeasurementError):
    """The path works, but not well enough for every calibration."""


def _require(holds: bool, found: str, remedy: str) -> str:
    if not holds:
        raise MeasurementError(found, remedy)
    return found


def _dbm(watts: float) -> float:
    return 10 * math.log10(max(watts, 1e-12) / 1e-3)


def _carrier(test: Tester) -> Plan[str]:
    carrier = test.bench.carrier
    _require(carrier.output.get() == "on", "The carrier source is off.", "Switch it on.")
    yield from test.rest()
    yield from test.route(preamp="bypassed", dut="in", path="through", injection="off")
    yield from test.set("power_meter", frequency=carrier.frequency.get())
    level = test.found["carrier"] = _dbm((yield from test.read("power_meter")))
    found = f"The power meter reads {level:.1f} dBm, of {carrier.power.get():.1f} dBm sent."
    return _require(level > -20, found, "Check the cables of the DUT, the coupler and the sensor.")


def _analyzer(test: Tester) -> Plan[str]:
    level = test.found["through"] = yield from test.line(0, math.ceil(test.found["carrier"]) + 10)
    found = f"The analyzer reads the carrier at {level:.1f} dBm."
    remedy = "Check its cable, and that it shares the carrier source's 10 MHz reference."
    return _require(level > test.found["carrier"] - 30, found, remedy)


def _power_detector(test: Tester) -> Plan[str]:
    volts = []
    for path in ("through", "attenuator"):
        yield from test.route(selector="power_detector", path=path)
        volts.append((yield from test.read("voltmeter")))
    step = volts[0] - volts[1]
    remedy = "Check its cables, the selector, the voltmeter and the carrier path switch."
    return _require(abs(step) > 1e-3, f"The carrier moves its output by {step:.3f} V.", remedy)


def _attenuator(test: Tester) -> Plan[str]:
    yield from test.route(path="attenuator")
    loss = test.found["through"] - (yield from test.line(0, math.ceil(test.found["carrier"]) + 10))
    stated = test.settings.attenuator_db
    found = f"It takes {loss:.1f} dB, and attenuator_db is {stated:g}."
    return _require(abs(loss - stated) < 1, found, "Check the path switch, and attenuator_db.")


def _amplifier(test: Tester) -> Plan[str]:
    yield from test.route(path="attenuator", preamp="in")
    level = _dbm((yield from test.read("power_meter")))
    yield from test.route(preamp="bypassed")
    gain = level - test.found["carrier"] + test.settings.attenuator_db
    remedy = "Check its supply and its switch, and that its filter is at the carrier's frequency."
    return _require(gain > 10, f"Its gain is {gain:.1f} dB.", remedy)


def _isolation(test: Tester) -> Plan[str]:
    yield from test.route(path="off")
    isolation = test.found["through"] - (yield from test.line(0))
    # A leak 60 dB under the attenuated carrier can still move its power by 0.009 dB.
    needed = test.settings.attenuator_db + 60
    found = f"With the path off, the carrier falls by {isolation:.0f} dB."
    _require(isolation > needed - 30, found, "Check the carrier path switch.")
    if isolation < needed:
        raise Caution(found, f"The power ratio needs {needed:.0f} dB: check the shielding.")
    return found


def _sideband(test: Tester, offset: float) -> Plan[None]:
    carrier, settings = test.bench.carrier, test.settings
    power = carrier.power.get() + settings.synthesizer_loss_db + settings.sideband_db
    frequency = carrier.frequency.get() + offset
    yield from test.route(path="off")
    yield from test.set(
        "synthesizer", frequency=frequency, power=power, modulation="off", output="on"
    )


def _synthesizer(test: Tester) -> Plan[str]:
    settings = test.settings
    yield from _sideband(test, settings.tone_frequency)
    level = (yield from test.line(settings.tone_frequency)) - test.found["through"]
    excess = level - settings.sideband_db
    found = f"Its tone arrives at {level:.1f} dBc, for {settings.sideband_db:g} dBc asked."
    _require(excess > -30, found, "Check its cable, and that it shares the 10 MHz reference.")
    if abs(excess) > 3:
        better = settings.synthesizer_loss_db - excess
        raise Caution(found, f"Set synthesizer_loss_db to {better:.0f}.")
    return found


def _modulator(test: Tester) -> Plan[str]:
    levels = []
    for arm in _ARMS:
        yield from test.modulate(*arm)
        levels.append((yield from test.line(test.settings.tone_frequency)) - test.found["through"])
    found = f"Its sidebands are {levels[0]:.1f} dBc on I and {levels[1]:.1f} dBc on Q."
    _require(max(levels) > -85, found, "Check its pump, its output and its switch.")
    weaker = "IQ"[levels[1] < levels[0]]
    return _require(abs(levels[0] - levels[1]) < 6, found, f"Check the {weaker} drive's cable.")


def _harmonics(test: Tester) -> Plan[str]:
    carrier, tone = test.bench.carrier.frequency.get(), test.settings.tone_frequency
    top = math.ceil(test.found["carrier"]) + 10
    for order in (3, 2):
        try:
            yield from test.set("analyzer", frequency=order * carrier + tone)
        except AmpmError:
            raise Caution(
                f"The analyzer does not reach {order}f₀.",
                "State harmonics_dbc and modulator_product_db, or no filter is assumed.",
            ) from None
    yield from test.modulate(*_ARMS[0])
    wanted, products, harmonics = (yield from test.line(tone)), {}, []
    for order in (2, 3):
        products[order] = (yield from test.line((order - 1) * carrier + tone)) - wanted
    yield from test.route(preamp="bypassed", path="through")
    for order, product_db in products.items():
        level_dbc = (yield from test.line((order - 1) * carrier, top)) - test.found["through"]
        harmonics.append(Harmonic(order, level_dbc, product_db, MEASURED))
    hidden_db = check_harmonics(harmonics, test.settings.max_impurity_db)
    return f"They could hide {hidden_db:.0f} dB of AM in the pure PM."


def _drive_floor(test: Tester) -> Plan[str]:
    audio = test.bench.audio
    yield from move(drive(test.bench, (0.0, 0.0), (0.0, 0.0)))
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


def _detector(test: Tester) -> Plan[str]:
    yield from test.route(reference="sync")
    yield from test.set(
        "lockin", sensitivity=0.01, time_constant=0.03, slope="24", settling=LOCKIN_SETTLING
    )
    channel = np.zeros((2, 2), complex)
    for row, port in enumerate(PORTS):
        for column, arm in enumerate(_ARMS):
            yield from test.modulate(*arm)
            channel[row, column] = yield from test.phasor(port)
    sizes = np.linalg.norm(channel, axis=1)
    found = f"The lock-in reads {1e6 * sizes[0]:.0f} µV on I and {1e6 * sizes[1]:.0f} µV on Q."
    remedy = f"Check the cable from {OUTPUTS[PORTS[sizes.argmin()]]}, its pump and the selector."
    _require(sizes.min() > max(3e-6, sizes.max() / 2), found, remedy)
    turn = np.exp(-0.5j * np.angle(np.sum(channel**2)))  # takes out the lock-in's own phase
    area = np.linalg.det((channel * turn).real) / np.prod(sizes)
    _require(abs(area) > 0.5, "Its I and Q outputs read alike.", "Check the selector.")
    _require(area > 0, "I and Q are mirrored.", "Swap the detector's cables, or the drive's.")

    column = int(np.abs(channel[1]).argmax())
    yield from test.modulate(-_ARMS[column][0], -_ARMS[column][1])
    ratio = (yield from test.phasor(PORTS[1])) / channel[1, column]
    remedy = "The sync must keep its phase when an amplitude changes sign."
    _require(abs(ratio + 1) < 0.2, "A negative drive does not reverse the reading.", remedy)
    return found


def _reference(test: Tester) -> Plan[str]:
    yield from _sideband(test, test.settings.tone_frequency)
    yield from test.set("lockin", sensitivity=0.1)
    angles = []
    for port in PORTS:
        yield from test.route(reference=port)
        angles.append(cmath.phase((yield from test.phasor(PORTS[1]))))
    lead = math.degrees(math.remainder(angles[0] - angles[1], math.tau))
    found = f"Locked to I and to Q; Q lags by {-lead:.0f}°."
    remedy = (
        "It should be near 90°: check the reference selector, and that I and Q are not swapped."
    )
    return _require(abs(lead + 90) < 45, found, remedy)


def _system(test: Tester) -> Plan[str]:
    tone, ports = test.settings.tone_frequency, ("system_pm", "system_am")
    yield from test.route(preamp="bypassed", selector_a=ports[0], selector_b=ports[1])
    yield from test.route(reference="sync")
    yield from test.set("lockin", sensitivity=0.1)
    yield from test.modulate(*_ARMS[0], path="through")
    rate = yield from test.range_digitizer(2.0 ** math.ceil(math.log2(12 * tone)))
    seen, am = [], []
    for arm in (*_ARMS, *_ARMS):
        yield from test.modulate(*arm, path="through")
        records = yield from test.read("digitizer")
        seen.append([complex(tones.phasors(record, rate, [tone])[0]) for record in records])
        am.append((yield from test.phasor("power_detector")))
    first, again = np.array(seen[:2]), np.array(seen[2:])
    sizes = np.linalg.norm(first, axis=0)
    for size, record, port in zip(sizes, records, ports, strict=True):
        heard = size > 10 * tones.phasor_noise(record, rate, tone)
        _require(heard, f"There is no tone on {OUTPUTS[port]}.", "Check its cables and selector.")
    steady = bool(np.linalg.norm(again - first) < 0.2 * np.linalg.norm(first))
    remedy = "Trigger the digitizer from the audio source's sync."
    _require(steady, "The tone's phase differs from record to record.", remedy)
    # The power detector shows which mixture of the two drives is AM.
    like_am = np.abs(np.conj(am[:2]) @ first) / (np.linalg.norm(am[:2]) * sizes)
    remedy = "Check the two channels' selectors, and that their cables are not swapped."
    _require(like_am[0] < 0.6, "The system's PM output responds to AM.", remedy)
    _require(like_am[1] > 0.9, "The system's AM output responds to PM.", remedy)
    return f"The digitizer reads {1e3 * sizes[0]:.2f} mV on PM and {1e3 * sizes[1]:.2f} mV on AM."


_CARRIER, _ANALYZER, _MODULATOR = "carrier path", "analyzer's input", "modulator"
_DIGITIZING = ("digitizer", "selector_a", "selector_b")
_BASEBAND = ("lockin", "selector", "reference")
# Each with what must be sound first, in an order that moves few cables.
PATHS: tuple[tuple[str, Callable[[Tester], Plan[str]], tuple[str, ...]], ...] = (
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
