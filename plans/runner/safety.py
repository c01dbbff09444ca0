"""The safe state of the bench, and the check that nothing changed behind a stage's back."""

from collections.abc import Mapping
from typing import Any

import bluesky.plan_stubs as bps

from ampm_bluesky.errors import AmpmError, MeasurementError
from ampm_bluesky.plans.runner.stage import Plan, Stage, explained, move

# Pass-through. The sources go off first, and the amplifiers go out before the carrier returns.
_SAFE: tuple[dict[tuple[str, str], Any], ...] = (
    {
        ("audio", "output"): "off",
        ("synthesizer", "output"): "off",
        ("noise_source", "output"): "off",
        ("injection", "route"): "off",
        ("preamp", "route"): "bypassed",
        ("bridge", "gain"): "low",
    },
    {("path", "route"): "through", ("shifter", "phase"): 0.0, ("dut", "route"): "in"},
)


def make_safe(stage: Stage, *, best_effort: bool = False) -> Plan[None]:
    """Drive off and switches safe. With `best_effort`, whatever still answers is made safe."""
    instruments = stage.bench.instruments
    for batch in _SAFE:
        moves = {}
        for (name, setting), value in batch.items():
            instrument = instruments.get(name)
            if instrument is None or not instrument.connected:
                continue
            if name == "path" and best_effort and not _amplifier_is_out(instruments):
                continue
            # Only the amplifier is worth recabling at once: the full carrier would harm it.
            if instrument.manual and (best_effort or name != "preamp"):
                stage.deferred[getattr(instrument, setting)] = value
            else:
                moves[getattr(instrument, setting)] = value
        stage.asked.pop(stage.bench.audio.output, None)
        if not best_effort:
            yield from stage.set(moves)
            continue
        # One at a time, so that one failure cannot hide the rest. A dead IOC is skipped above.
        for signal, value in moves.items():
            try:
                yield from move({signal: value})
            except AmpmError:
                continue


def _amplifier_is_out(instruments: Mapping[str, Any]) -> bool:
    try:
        return "preamp" not in instruments or bool(instruments["preamp"].route.get() == "bypassed")
    except AmpmError:
        return False


def check_settings_held(stage: Stage, *, best_effort: bool = False) -> Plan[None]:
    """Ask the instruments themselves: a restart or a hand on a knob leaves no other trace."""
    instruments = dict.fromkeys(signal.parent for signal in stage.asked)
    try:
        if best_effort and not all(instrument.connected for instrument in instruments):
            return
        with explained():  # a second failed move of the same batch arrives here
            yield from bps.checkpoint()
        yield from move({instrument.refresh: 1 for instrument in instruments})
        now = {signal: signal.get() for signal in stage.asked}
    except AmpmError:
        if best_effort:
            return
        raise
    for signal, value in now.items():
        if not signal.field.matches(stage.asked[signal], value):
            raise MeasurementError(
                f"The {signal.parent.role.name}'s {signal.field.name} went from "
                f"{stage.asked[signal]} to {value} during the stage.",
                "It was restarted or changed by someone else: run the stage again.",
            )
