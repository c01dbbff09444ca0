"""Making the bench safe, and the check that nothing changed behind a stage's back."""

import bluesky.plan_stubs as bps

from ampm_bluesky.contract.safety import PREAMP, SAFE_STATE, Key, State, in_safe_order, precautions
from ampm_bluesky.devices.signals import Moves
from ampm_bluesky.errors import AmpmError, MeasurementError
from ampm_bluesky.plans.runner.control import Control
from ampm_bluesky.plans.runner.messages import Plan, explained, move, try_move
from ampm_bluesky.plans.runner.stage import Stage


def make_safe(
    control: Control, state: State = SAFE_STATE, *, best_effort: bool = False
) -> Plan[None]:
    """Go to the safe state, or to a part of it.

    With `best_effort`, whatever still answers is made safe, and nobody is asked to move a cable.
    The path switch then refuses to let the carrier through unless the amplifier is out.
    """
    bench = control.bench
    if "audio" in bench.instruments:
        control.asked.pop(bench.audio.output, None)  # sent even if it is thought to be off
    failed: set[Key] = set()
    for step in in_safe_order(state):
        moves: Moves = {}
        for key, value in step.items():
            instrument = bench.instruments.get(key[0])
            if instrument is None or not instrument.connected:
                continue
            signal = instrument.setting_signals[key[1]]
            # Only the amplifier is worth recabling at once: the carrier cannot return before.
            if instrument.manual and (best_effort or key != PREAMP):
                control.deferred[signal] = value
            elif not best_effort:
                moves[signal] = value
            elif failed.isdisjoint(precautions(key, value)):
                control.asked.pop(signal, None)
                if (yield from try_move(signal, value)):
                    failed.add(key)
        yield from control.set(moves)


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
    changed = [s for s, value in now.items() if not s.field.matches(stage.asked[s], value)]
    yield from stage.record_settings_check(len(changed))
    if changed:
        signal = changed[0]
        raise MeasurementError(
            f"The {signal.parent.role.name}'s {signal.field.name} went from "
            f"{stage.asked[signal]} to {now[signal]} during the stage.",
            "It was restarted or changed by someone else: run the stage again.",
        )
