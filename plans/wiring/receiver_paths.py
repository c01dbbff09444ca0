"""The signal paths of a bench on which the receiver is the only meter."""

from collections.abc import Callable

from ampm_bluesky.analysis.reference.beats import beat_of, noise_of
from ampm_bluesky.analysis.wiring import SYSTEM_PORTS, am_of_arms, judge_system, require
from ampm_bluesky.contract.points import Point
from ampm_bluesky.plans.receiver.tuning import Tuner
from ampm_bluesky.plans.runner.messages import Plan
from ampm_bluesky.plans.wiring.control import STEP, Caution, WiringControl
from ampm_bluesky.units import amplitude_db

_ARMS = ((1, 0), (0, 1))
_SECONDS = 0.5
_LEAST_FILL = 0.003  # of the digitizer's range
_MOST_NOISE = 0.01  # of a sideband at the working level, in a record of that length


def _tuner(test: WiringControl) -> Plan[Tuner]:
    tuner = Tuner(test, test.lo_offset)
    yield from tuner.connect()
    yield from tuner.prepare(test.settings.tone_frequency, _SECONDS)
    return tuner


def _read_arms(test: WiringControl, arms: tuple[tuple[int, int], ...] = _ARMS) -> Plan[list[Point]]:
    tuner, points = (yield from _tuner(test)), []
    for arm in arms:
        yield from test.modulate(*arm, path="through")
        points.append((yield from tuner.read("test_below", {})))
    test.lo_offset = tuner.lo_offset
    return points


def _beat(test: WiringControl) -> Plan[str]:
    require(test.bench.carrier.output.get() == "on", "The carrier source is off.", "Switch it on.")
    yield from test.route(dut="in")
    (point,) = yield from _read_arms(test, _ARMS[:1])
    fill = beat_of(point).volts / point["digitizer_full_scale"]
    found = (
        f"The beat is at {amplitude_db(fill):.0f} dB of the digitizer's range, and the LO is "
        f"{-test.lo_offset:+.0f} Hz off its setting, against the carrier."
    )
    if fill < _LEAST_FILL:
        raise Caution(found, "Put more gain between the receiver's mixer and the digitizer.")
    return found


def _modulator(test: WiringControl) -> Plan[str]:
    beats = [beat_of(point) for point in (yield from _read_arms(test))]
    levels = [amplitude_db(abs(beat.upper * beat.lower)) / 2 for beat in beats]
    found = f"Its sidebands are {levels[0]:.1f} dBc on I and {levels[1]:.1f} dBc on Q."
    require(min(map(noise_of, beats)) < 0.1, found, "Check its pump, its drives and its output.")
    weaker = "Q" if levels[1] < levels[0] else "I"
    require(abs(levels[0] - levels[1]) < 6, found, f"Check the {weaker} drive's cable.")
    if max(map(noise_of, beats)) > 3 * _MOST_NOISE:  # the test's drive is a third of that level
        raise Caution(found, "They are noisy. Use a quieter LO, or raise record_time.")
    return found


def _system(test: WiringControl) -> Plan[str]:
    bench, (pm, am) = test.bench, SYSTEM_PORTS
    of_i, of_q, of_both = yield from _read_arms(test, (*_ARMS, (1, 1)))
    yield from test.set({bench.receiver.output: "off"})
    yield from test.route(selector_a=pm, selector_b=am)
    yield from test.range_digitizer((yield from test.sample_for_tone()), 2**14)
    records = []
    for arm in (*_ARMS, *_ARMS):
        yield from test.modulate(*arm, path="through")
        records.append((yield from test.read(bench.digitizer, STEP)))
    return judge_system(records, am_of_arms(of_i, of_q, of_both), test.settings.tone_frequency)


_BEAT, _MODULATOR = "receiver's beat", "modulator"
RECEIVER_PATHS: tuple[tuple[str, Callable[[WiringControl], Plan[str]], tuple[str, ...]], ...] = (
    (_BEAT, _beat, ("carrier", "audio", "receiver", "digitizer", "selector_a", "selector_b")),
    (_MODULATOR, _modulator, (_BEAT,)),
    ("system", _system, (_MODULATOR,)),
)
