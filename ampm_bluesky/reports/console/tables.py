"""Results and their budgets, for the terminal and for Jupyter."""

import io
from typing import Literal

from rich import box
from rich.console import Console, Group, RenderableType
from rich.table import Column, Table
from rich.text import Text

from ampm_bluesky.analysis import Calibration, Quantity, Result
from ampm_bluesky.analysis.primary.depth import DEPTH_STAGES
from ampm_bluesky.analysis.results.base import RunInfo, public_fields
from ampm_bluesky.analysis.stage import CALLBACKS, decibels
from ampm_bluesky.reports.basis import ASSUMED, percent, reevaluation_note, to_state_note
from ampm_bluesky.uncertainty.rounding import expanded_db, rounded, shown

Kind = Literal["angle", "gain", "plain"]
Row = tuple[str, Quantity, Kind]

_HEADLINE: tuple[tuple[str, str, str, Kind], ...] = (
    ("Detector ψ", "detector", "psi", "angle"),
    ("Detector ε", "detector", "epsilon", "plain"),
    ("Detector θ", "detector_phase", "theta", "angle"),
    ("Modulator ψ", "modulator", "psi", "angle"),
    ("Modulator ε", "modulator", "epsilon", "plain"),
    ("Modulator θ", "pump_phase", "theta", "angle"),
    ("Depth φ_rms", "depth", "phi_rms", "gain"),
    ("Depth α_rms", "depth", "alpha_rms", "gain"),
    ("System k_φ", "system", "k_phi", "gain"),
    ("System k_α", "system", "k_alpha", "gain"),
    ("AM rejection", "system", "am_rejection", "plain"),
)
_KINDS = {field: kind for _, _, field, kind in _HEADLINE}


def headline(calibration: Calibration) -> list[Row]:
    """The quantities that a calibration is quoted by, as far as it has come."""
    quoted = calibration.quoted
    return [
        (label, quoted[stage, field], kind)
        for label, stage, field, kind in _HEADLINE
        if (stage, field) in quoted
    ]


def titled(title: str, simulated: bool) -> Text:
    return Text(title + (" (SIMULATED)" if simulated else ""), style="bold")


def carrier_text(run: RunInfo) -> str:
    return f"{run.carrier_frequency / 1e6:.10g} MHz, {run.carrier_power:g} dBm"


def check_reach(detectable_db: float) -> str:
    """Agreement says nothing without the size of error that the check is blind to."""
    return f"This check can show only an error of more than {rounded(0, detectable_db)[1]} dB."


def _quantities_table(rows: list[Row]) -> Table:
    numbers = (Column(name, justify="right") for name in ("Value", "U (95 %)"))
    more = (Column(name, justify="right") for name in ("U (dB)", "Assumed"))
    table = Table("", *numbers, "Unit", *more, box=box.SIMPLE_HEAD)
    for label, quantity, kind in rows:
        in_db = expanded_db(quantity) if kind == "gain" else ""
        assumed = f"{percent(quantity.assumed_share)} %"
        table.add_row(label, *shown(quantity, degrees=kind == "angle"), in_db, assumed)
    return table


def result_table(result: Result, title: str = "Result", *, warnings: bool = True) -> RenderableType:
    """`title` is for a result that no stage made."""
    run = result.run
    rows = [(name, q, _KINDS.get(name, "plain")) for name, q in result.quantities().items()]
    title = f"{CALLBACKS[run.stage].title}, run {run.uid[:8]}" if run.stage else title
    others = [
        Text(f"  {name}: {value:.5g}")
        for name, value in vars(result).items()
        if isinstance(value, float) and name in public_fields(result)
    ]
    table = [_quantities_table(rows)] if rows else []
    notes = [*to_state_note(row[1] for row in rows), *(run.warnings if warnings else ())]
    return Group(titled(title, run.simulated), *table, *others, *map(Text, notes))


def calibration_table(calibration: Calibration, *, warnings: bool = False) -> RenderableType:
    if not calibration.id:
        return Text("No calibration is in force.")
    summary = calibration.to_json()
    title = (
        f"Calibration {calibration.id[:8]} at {summary['carrier_frequency'] / 1e6:.10g} MHz, "
        f"{summary['carrier_power']:g} dBm"
    )
    notes = [f"{summary['readings']} readings in {summary['bench_time']:.0f} s of bench time."]
    if calibration.has_depth:
        depth = calibration.depth
        compared = ""
        if depth.e_n is not None:
            paper, probe = (calibration[stage].gain.value for stage in DEPTH_STAGES)
            compared = f". Power ratio/probe tone: {decibels(paper / probe):+.3f} dB"
            compared += f", E_n = {depth.e_n:.2f}"
        notes.insert(0, f"Depth in force: {depth.method}{compared}.")
        if depth.detectable_db is not None:
            notes.insert(1, check_reach(depth.detectable_db))
    notes += [ASSUMED, *to_state_note(calibration.quoted.values()), *reevaluation_note(calibration)]
    notes += calibration.warnings if warnings else []
    table = _quantities_table(headline(calibration))
    return Group(titled(title, calibration.simulated), table, *map(Text, notes))


def terms_table(label: str, quantity: Quantity) -> RenderableType:
    """One quantity's budget."""
    numbers = (Column(name, justify="right") for name in (f"u ({quantity.unit})", "dof", "Share"))
    table = Table("Source", "Type", "Basis", *numbers, box=box.SIMPLE_HEAD, collapse_padding=True)
    for term in quantity.budget():
        dof = f"{term.dof:g}" if term.dof else "∞"
        share = f"{(term.u / quantity.u) ** 2:.1%}"
        table.add_row(Text(term.source), term.kind, term.basis, f"{term.u:.2g}", dof, share)
    dof = f"{quantity.dof:.0f}" if quantity.dof < 1e4 else "∞"
    k = f"k = {quantity.k:.2f}"
    table.add_row("combined", "", "", f"{quantity.u:.2g}", dof, k, style="bold")
    notes = [f"{percent(quantity.assumed_share)} % of the variance is assumed."]
    notes += to_state_note([quantity], in_full=True)
    return Group(Text(label, style="bold"), table, Text(" ".join(notes)))


def mimebundle(renderable: RenderableType) -> dict[str, str]:
    """What IPython shows: plain text in a terminal, HTML in a notebook."""
    console = Console(file=io.StringIO(), record=True, width=90, force_jupyter=False)
    console.print(renderable)
    html = console.export_html(inline_styles=True, code_format="<pre>{code}</pre>", clear=False)
    return {"text/plain": console.export_text(), "text/html": html}
