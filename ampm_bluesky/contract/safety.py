"""What keeps the bench from harm. The IOC, the devices and the plans all take it from here.

The one state that does damage is the full carrier in the power meter's amplifier, so a move that
could lead there is refused (`objection`). Lesser harm is avoided by `precautions` and by order.
"""

from collections.abc import Callable, Collection, Mapping

from ampm_bluesky.contract.fields import Value
from ampm_bluesky.contract.roles import INSTRUMENTS

Key = tuple[str, str]  # instrument and setting
State = Mapping[Key, Value]
Known = Callable[[Key], Value | None]  # where a setting is, or None if that is not certain

PATH, INJECTION = ("path", "route"), ("injection", "route")
PREAMP, DUT = ("preamp", "route"), ("dut", "route")
BRIDGE_GAIN, CARRIER_FREQUENCY = ("bridge", "gain"), ("carrier", "frequency")

# At all times, one of these two switches must be known to be on one of these routes.
INTERLOCK: Mapping[Key, tuple[Value, ...]] = {PATH: ("off", "attenuator"), PREAMP: ("bypassed",)}

_RF_SOURCES_OFF: State = {("synthesizer", "output"): "off", ("noise_source", "output"): "off"}
SOURCES_OFF: State = {("audio", "output"): "off", ("receiver", "output"): "off", **_RF_SOURCES_OFF}
_PROTECTED: State = {INJECTION: "off", PREAMP: "bypassed", BRIDGE_GAIN: "low"}
_EXPOSED: State = {PREAMP: "in", BRIDGE_GAIN: "high"}
# The carrier passes through the DUT, and nothing is added to it.
SAFE_STATE: State = {
    **SOURCES_OFF,
    **_PROTECTED,
    PATH: "through",
    ("shifter", "phase"): 0.0,
    DUT: "in",
}


def is_harmless(key: Key, value: Value) -> bool:
    """Whether this value can do no damage, wherever the other switches are."""
    return key not in INTERLOCK or value in INTERLOCK[key]


def objection(key: Key, value: Value, known: Known) -> str:
    """Why this move must not be made now, or nothing if it may be."""
    if is_harmless(key, value):
        return ""
    other = PREAMP if key == PATH else PATH
    if known(other) in INTERLOCK[other]:
        return ""
    routes = " or ".join(f"'{route}'" for route in INTERLOCK[other])
    return (
        f"the amplifier could get the full carrier, since the {INSTRUMENTS[other[0]].name} "
        f"({other[0]}) is not known to be at {routes}"
    )


def precautions(key: Key, value: Value) -> State:
    """What to set before this move."""
    if (key, value) == (PREAMP, "in"):
        return _RF_SOURCES_OFF  # they enter behind the path switch, at up to the carrier's level
    if key in (PATH, DUT, CARRIER_FREQUENCY) and (key, value) != (PATH, "through"):
        return {BRIDGE_GAIN: "low"}  # the move unbalances the bridge
    return {}


def with_precautions(wanted: State) -> State:
    state: dict[Key, Value] = {}
    for key, value in wanted.items():
        state |= precautions(key, value)
    return {**state, **wanted}


def in_safe_order(wanted: State) -> list[State]:
    """Steps to take in turn: sources off, amplifiers out, all the rest, and amplifiers in."""
    sources, protect, expose = (
        {key: value for key, value in wanted.items() if group.get(key) == value}
        for group in (SOURCES_OFF, _PROTECTED, _EXPOSED)
    )
    rest = {key: wanted[key] for key in wanted if key not in sources | protect | expose}
    return [step for step in (sources, protect, rest, expose) if step]


def before_connecting(switches: Collection[str]) -> State:
    """What to set before these switches connect, if connecting moves them."""
    return {BRIDGE_GAIN: "low"} if PATH[0] in switches or DUT[0] in switches else {}


def route_on_connecting(switch: str, last: str, routes: Collection[str], known: Known) -> str:
    """Where to send a switch that cannot say where it is, or nothing if no route is safe.

    That is the route that it was last sent to, or else the safe state's, or else the first of its
    `routes` that is harmless.
    """
    key = (switch, "route")
    for route in (last, SAFE_STATE.get(key), *INTERLOCK.get(key, routes)):
        if route in routes and not objection(key, str(route), known):
            return str(route)
    return ""
