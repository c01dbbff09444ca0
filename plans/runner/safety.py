"""Making the bench safe, and the check that nothing changed behind a stage's back."""

import contextlib

import bluesky.plan_stubs as bps

from ampm_bluesky.contract.safety import SAFE_STATE, State, in_safe_order
from ampm_bluesky.devices import Bench
from ampm_bluesky.devices.rack import moves_to
from ampm_bluesky.devices.signals import Moves
from ampm_bluesky.errors import AmpmError, MeasurementError
from ampm_bluesky.plans.runner.control import Control
from ampm_bluesky.plans.runner.messages import Plan, explained, move


def make_safe(
    control: Control, state: State = SAFE_STATE, *, best_effort: bool = False
) -> Plan[None]:
    """Go to the safe state, or to a part of it.

    With `best_effort`, whatever still answers is made safe, and nobody is asked to move a cable.
    """
    bench = control.bench
    if "audio" in bench.instruments:
        control.asked.pop(bench.audio.output, None)  # sent even if it is thought to be off
    for step in in_safe_order(state):
        answering = {key: step[key] for key in step if _answers(bench, key[0])}
        moves: Moves = {}
        for signal, value in moves_to(bench, answering).items():
            switch = signal.parent
            if switch.name == "path" and best_effort and not _amplifier_is_out(bench):
                continue
            # Only the amplifier is worth recabling at once: the full carrier would harm it.
            if switch.manual and (best_effort or switch.name != "preamp"):
                control.deferred[signal] = value
            else:
                moves[signal] = value
        if not best_effort:
            yield from control.set(moves)
            continue
        for signal, value in moves.items():  # one at a time, so that a failure spares the rest
            control.asked.pop(signal, None)
            with contextlib.suppress(AmpmError):
                yield from move({signal: value})


def _answers(bench: Bench, name: str) -> bool:
    return name in bench.instruments and bench.instruments[name].connected


def _amplifier_is_out(bench: Bench) -> bool:
    try:
        return "preamp" not in bench.instruments or bench.preamp.route.get() == "bypassed"
    except AmpmError:
        return False


def check_settings_held(stage: Control, *, best_effort: bool = False) -> Plan[None]:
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
