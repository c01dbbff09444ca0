"""Readings that tie a stage to the modulator as it was when the depth was measured."""

from collections.abc import Iterable

from ampm_bluesky.analysis.causes import pickup
from ampm_bluesky.devices import Bench
from ampm_bluesky.devices.base import Instrument
from ampm_bluesky.devices.rack import by_receiver
from ampm_bluesky.devices.signals import Moves
from ampm_bluesky.plans.receiver import readings as by_beat
from ampm_bluesky.plans.receiver.tuning import RECEIVER_USES
from ampm_bluesky.plans.runner.messages import Plan, try_move
from ampm_bluesky.plans.runner.stage import AXES, Stage

MONITOR_USES = ("lockin", "selector", "reference")


def monitor_uses(bench: Bench) -> tuple[str, ...]:
    """What `read_monitor` and `read_carrier_level` need on this bench."""
    return RECEIVER_USES if by_receiver(bench) else ("power_meter", "preamp", *MONITOR_USES)


def read_monitor(stage: Stage, *, purity: bool = False, level: float = 1.0) -> Plan[None]:
    """Switch the modulator in, and read its AM on the power detector; with `purity`, its PM too.

    Where the receiver made the calibration, it reads them instead. The readings hold only until
    the modulator switch or the path switch moves again.
    """
    if by_receiver(stage.bench):
        return (yield from by_beat.read_beat_monitor(stage, purity=purity, level=level))
    bench, frame = stage.bench, stage.modulation()
    routes: Moves = {bench.selector.route: "power_detector", bench.reference.route: "sync"}
    yield from stage.start_modulator("through", routes | stage.tone(frame, level, 0))
    if (full_scale := stage.callback.upstream["pump_phase"].sensitivity) is None:
        yield from stage.range_lockin("survey", stage.tone(frame, level, 0))
    else:
        yield from stage.prepare_lockin(full_scale)
    for x, y in AXES if purity else AXES[:2]:
        moves = stage.tone(frame, x * level, y * level)
        yield from stage.read(bench.lockin, "null" if purity else "monitor", moves)


def read_pickup(stage: Stage, meter: Instrument, drives: Iterable[Moves]) -> Plan[None]:
    """Repeat drives with the modulator switched out, and leave it out.

    Where it has no switch, the carrier is switched off meanwhile, which stops its pump. If the
    carrier's source refuses that, nothing is read, and the estimator budgets the pick-up.
    """
    bench = stage.bench
    if "injection" in bench.instruments:
        yield from stage.set({bench.injection.route: "off"})
        for moves in drives:
            yield from stage.read(meter, pickup.STEP, moves)
        return
    if (yield from try_move(bench.carrier.output, "off")):
        return
    stage.asked[bench.carrier.output] = "off"
    try:
        for moves in drives:
            yield from stage.read(meter, pickup.STEP, moves)
    except Exception:
        yield from try_move(bench.carrier.output, "on")
        stage.asked.pop(bench.carrier.output)
        raise
    yield from stage.set({bench.carrier.output: "on"})
