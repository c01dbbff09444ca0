"""The words in which every output says what its uncertainty rests on."""

from collections.abc import Collection, Iterable, Sequence

from ampm_bluesky.analysis import Calibration
from ampm_bluesky.analysis.calibration import reevaluation_note
from ampm_bluesky.analysis.evaluation import OVERCONFIDENT
from ampm_bluesky.uncertainty.basis import percent


def percent_range(shares: Collection[float]) -> str:
    low, high = percent(min(shares)), percent(max(shares))
    return f"{low} %" if low == high else f"{low} to {high} %"


def assumed_note(shares: Iterable[tuple[str, Sequence[float]]]) -> list[str]:
    """One sentence for results that have no column for it. Each may have a share for each row."""
    parts = [f"{percent_range(values)} for {name}" for name, values in shares if len(values)]
    return [f"Share of the variance that is assumed: {', '.join(parts)}."] if parts else []


def file_notes(results: Calibration) -> list[str]:
    """What a saved table must say by itself, since it is read without the terminal's warnings."""
    notes = reevaluation_note(results)
    return [*notes, OVERCONFIDENT] if results.evaluation == 1 else notes


def plot_mark(evaluation: int | None) -> str:
    return "Evaluation version 1: the uncertainties are OVERCONFIDENT" if evaluation == 1 else ""
