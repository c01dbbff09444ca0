"""The `.pnp` files of KE5FX's PN program, which sweeps a spectrum analyzer a decade at a time."""

import re

import numpy as np

from ampm_bluesky.formats.traces.tagged import TaggedLine, tagged_lines
from ampm_bluesky.formats.traces.trace import Export, TraceOptions, truncated

_MARK = re.compile(r"^[ \t]*(?:;Composite-noise plot|DRG \d+, ?\d|TRA \d+:)", re.I | re.M)


def recognises(head: str) -> bool:
    return bool(_MARK.search(head))


def read(text: str, source: str, options: TraceOptions) -> Export:
    latest: dict[str, TaggedLine] = {}
    points: list[tuple[float, float]] = []
    counts: list[int] = []
    declared: list[float] = []
    in_decade = False
    origin = correction = carrier = 0.0
    for line in tagged_lines(text, source):
        tag = line.tag
        latest[tag] = line
        if tag in ("DEC", "OVL"):
            # An OVL block sweeps the next decade again, only to blend the plot: leave it out.
            in_decade = tag == "DEC"
            if not {"CAR", "DCC"} <= latest.keys():
                raise truncated(source, f"no CAR or DCC line comes before line {line.number}")
            carrier = latest["CAR"].value(1)
            external_if = latest["EIF"].value(1) if "EIF" in latest else -1
            origin = external_if if external_if >= 0 else carrier
            if in_decade:
                counts.append(0)
                declared.append(latest["DCC"].value(1))
        elif tag == "NCF":  # from the resolution bandwidth to 1 Hz; MUL is already in the levels
            correction = line.value(1)
        elif tag == "DCC" and in_decade and not counts[-1]:
            declared[-1] = line.value(1)
        elif tag == "TRA" and in_decade:
            if "NCF" not in latest:
                raise truncated(source, f"no NCF line comes before line {line.number}")
            # The file has six decimals; more would only be the rounding of this difference.
            points.append((round(line.value(2) - origin, 6), round(line.value(4) + correction, 6)))
            counts[-1] += 1
    if "EOF" not in latest or not points:
        raise truncated(source, "it ends before its EOF line, or has no points")
    for count, expected in zip(counts, declared, strict=True):
        if count != expected:
            raise truncated(source, f"a decade has {count} of its {expected:g} points")
    offset, level = np.array(points).T
    note = "A spectrum analyzer sees AM and PM together: this is an upper bound of the phase noise."
    return Export(
        "KE5FX PN",
        offset,
        level,
        carrier_hz=max(carrier, 0) or None,
        notes=[note],
        instrument=latest["IMO"].text[3:] if "IMO" in latest else "",
    )
