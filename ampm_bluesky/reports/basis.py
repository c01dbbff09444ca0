"""The words in which every output says what its uncertainty rests on."""

from collections.abc import Collection, Iterable, Sequence

from ampm_bluesky.analysis import Calibration, Quantity
from ampm_bluesky.analysis.calibration import settings_to_state
from ampm_bluesky.analysis.evaluation import OVERCONFIDENT
from ampm_bluesky.analysis.settings import FIRST_KEYS

ASSUMED = "Assumed: the share of the variance that rests on our defaults."
_NAMED = 4  # settings on one line


def percent(share: float) -> str:
    """Whole per cent, where 0 means none at all."""
    return "<1" if 0 < share < 0.01 else f"{100 * share:.0f}"


def percent_range(shares: Collection[float]) -> str:
    return " to ".join(dict.fromkeys((percent(min(shares)), percent(max(shares))))) + " %"


def assumed_note(shares: Iterable[tuple[str, Sequence[float]]]) -> list[str]:
    """One sentence for results that have no column for it. Each may have a share for each row."""
    parts = [f"{percent_range(values)} for {name}" for name, values in shares if len(values)]
    return [f"Share of the variance that is assumed: {', '.join(parts)}."] if parts else []


def to_state_note(quantities: Iterable[Quantity], *, in_full: bool = False) -> list[str]:
    names = settings_to_state(quantities)
    if not in_full and len(names) > _NAMED + 1:
        names[_NAMED - 1 :] = [f"{names[_NAMED - 1]} and {len(names) - _NAMED} more"]
    return [f"Settings to state: {', '.join(names)}."] if names else []


def reevaluation_note(results: Calibration) -> list[str]:
    keys = [key for key in results.changed if key not in ("evaluation", "depth_method")]
    listed = " and ".join(filter(None, (", ".join(keys[:-1]), *keys[-1:])))
    parts = [f"with another {listed}"] if keys else []
    if "depth_method" in results.changed and results.has_depth:
        parts.append(f"by the {results.depth.method} depth alone")
    if "evaluation" in results.changed:
        newer = [key for key in keys if key not in FIRST_KEYS]
        why = f", since version 1 does not know {', '.join(newer)}" if newer else ""
        parts.append(f"under evaluation version {max(r.evaluation for r in results.runs)}{why}")
    return [f"RE-EVALUATED {', and '.join(parts)}."] if parts else []


def file_notes(results: Calibration) -> list[str]:
    """What a saved table must say by itself, since it is read without the terminal's warnings."""
    return reevaluation_note(results) + [OVERCONFIDENT] * (results.evaluation == 1)


def plot_mark(evaluation: int | None) -> str:
    return "Evaluation version 1: the uncertainties are OVERCONFIDENT" if evaluation == 1 else ""
