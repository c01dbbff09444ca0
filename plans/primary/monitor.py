"""Readings that tie a stage to the modulator as it was when the depth was measured."""

from collections.abc import Iterable

from ampm_bluesky.analysis.causes import pickup
from ampm_bluesky.devices.base import Instrument
from ampm_bluesky.devices.signals import Moves
from ampm_bluesky.plans.runner.messages import Plan
from ampm_bluesky.plans.runner.stage import AXES, Stage

MONITOR_USES = ("lockin", "selector", "reference")


def read_monitor(stage: Stage, *, purity: bool = False, level: float = 1.0) -> Plan[None]:
    """Switch the modulator in, and read its AM on the power detector; with `purity`, its PM too.

    The readings hold only until the modulator switch or the path switch moves again.
    """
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
    """Repeat drives with the modulator switched out, and leave it out."""
    yield from stage.set({stage.bench.injection.route: "off"})
    for moves in drives:
        yield from stage.read(meter, pickup.STEP, moves)
