"""Puts back the settings of the instruments that a bench may share with other work."""

import contextlib
import functools
import logging
from collections.abc import Callable, Iterable
from typing import ParamSpec, TypeVar

from bluesky.utils import Msg

from ampm_bluesky.devices import Bench
from ampm_bluesky.devices.base import Instrument
from ampm_bluesky.devices.signals import Moves
from ampm_bluesky.errors import AmpmError
from ampm_bluesky.plans.runner.messages import Plan, move, try_move

P = ParamSpec("P")
T = TypeVar("T")

# The others make up the reference itself, and are left in the safe state or as calibrated.
_SHARED = {
    *("lockin", "power_meter", "analyzer", "digitizer", "counter", "noise_analyzer"),
    *("synthesizer", "receiver", "noise_source"),
    *("selector", "reference", "selector_a", "selector_b"),
}
# A source stays off, since it feeds the bench's output. No plan sets the carrier's level.
_NEVER = {
    *("synthesizer_output", "receiver_output", "noise_source_output"),
    *("carrier_output", "carrier_power"),
}
_log = logging.getLogger(__name__)
_found: dict[object, dict[Instrument, Moves]] = {}  # by bench, while its outermost plan runs


def shared_instruments(instruments: Iterable[Instrument]) -> list[Instrument]:
    """Those to put back. Nobody is asked to move a cable just for that."""
    return [each for each in instruments if each.name in _SHARED and not each.manual]


def remember(bench: Bench, instruments: Iterable[Instrument]) -> Plan[None]:
    """Note the settings of instruments that are about to be used, unless that has been done."""
    found = _found[bench]
    for instrument in instruments:
        if instrument in found:
            continue
        with contextlib.suppress(AmpmError):  # one that does not answer fails when it is used
            yield Msg("checkpoint")
            yield from move({instrument.refresh: 1})  # the IOC has not seen its front panel
            signals = instrument.setting_signals.values()
            found[instrument] = {s: s.get() for s in signals if s.name not in _NEVER}


def _put_back(instrument: Instrument, found: Moves) -> Plan[None]:
    """As far as it can be. A failure here must neither hide the plan's own nor cost its result."""
    output = instrument.setting_signals.get("output")
    if instrument.name in _SHARED and output is not None and output.get() != "off":
        return  # its former level could do harm
    for signal, value in found.items():
        if signal.get() != value and (error := (yield from try_move(signal, value))):
            _log.warning("A setting was not put back. %s", error.cause)
            if instrument.status.get() not in ("ok", "refused"):
                return  # each further setting would wait for its time-out


def putting_back(bench: object, plan: Plan[T]) -> Plan[T]:
    """Run the plan, and put back what it remembered. Within another such plan, that one does it."""
    if bench in _found:
        return (yield from plan)
    found = _found[bench] = {}

    def put_all_back() -> Plan[None]:
        for instrument, settings in found.items():
            if instrument.connected:
                with contextlib.suppress(AmpmError):
                    yield from _put_back(instrument, settings)

    try:
        result = yield from plan
        yield from put_all_back()
    except Exception:  # not RE.halt(), after which a plan may send nothing
        yield from put_all_back()
        raise
    finally:
        del _found[bench]
    return result


def puts_back(plan: Callable[P, Plan[T]]) -> Callable[P, Plan[T]]:
    """`putting_back` as a decorator, for a plan whose first parameter is `bench`."""

    @functools.wraps(plan)
    def wrapped(*args: P.args, **kwargs: P.kwargs) -> Plan[T]:
        steps = plan(*args, **kwargs)
        return (yield from putting_back(args[0] if args else kwargs["bench"], steps))

    return wrapped
