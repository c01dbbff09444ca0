"""The safe state of the bench, and the order in which settings may change."""

from collections.abc import Mapping

from ampm_bluesky.contract.fields import Value

State = Mapping[tuple[str, str], Value]  # by instrument and setting

SOURCES_OFF: State = {
    ("audio", "output"): "off",
    ("synthesizer", "output"): "off",
    ("noise_source", "output"): "off",
}
_PROTECTED: State = {
    ("injection", "route"): "off",
    ("preamp", "route"): "bypassed",
    ("bridge", "gain"): "low",
}
_EXPOSED: State = {("preamp", "route"): "in", ("bridge", "gain"): "high"}
# The carrier passes through the DUT, and nothing is added to it.
SAFE_STATE: State = {
    **SOURCES_OFF,
    **_PROTECTED,
    ("path", "route"): "through",
    ("shifter", "phase"): 0.0,
    ("dut", "route"): "in",
}


def in_safe_order(wanted: State) -> list[State]:
    """Steps to take in turn: sources off, amplifiers out, all the rest, and amplifiers in."""
    sources, protect, expose = (
        {key: value for key, value in wanted.items() if group.get(key) == value}
        for group in (SOURCES_OFF, _PROTECTED, _EXPOSED)
    )
    rest = {key: wanted[key] for key in wanted if key not in sources | protect | expose}
    return [step for step in (sources, protect, rest, expose) if step]
