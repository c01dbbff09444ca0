"""Results and their budgets, for the terminal and for Jupyter."""

import io
from typing import Any, Literal

from rich import box
from rich.console import Console, Group, RenderableType
from rich.table import Column, Table
from rich.text import Text

from ampm_bluesky.analysis import Calibration, Quantity, Result
from ampm_bluesky.analysis._callback import CALLBACKS, decibels
from ampm_bluesky.analysis._depth import DEPTH_STAGES
from ampm_bluesky.analysis._result import RunInfo
from ampm_bluesky.reports.rounding import expanded_db, shown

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
    results: dict[str, Any] = dict(calibration)
    if calibration.has_depth:
        results["depth"] = calibration.depth
    return [
        (label, getattr(results[stage], field), kind)
        for label, stage, field, kind in _HEADLINE
        if stage in results
    ]


def titled(title: str, simulated: bool) -> Text:
    return Text(title + (" (SIMULATED)" if simulated else ""), style="bold")


def carrier_text(run: RunInfo) -> str:
    return f"{run.carrier_frequency / 1e6:.10g} MHz, {run.carrier_power:g} dBm"


def _quantities_table(rows: list[Row]) -> Table:
    numbers = (Column(name, justify="right") for name in ("Value", "U (95 %)"))
    table = Table("", *numbers, "Unit", Column("U (dB)", justify="right"), box=box.SIMPLE_HEAD)
    for label, quantity, kind in rows:
        in_db = expanded_db(quantity) if kind == "gain" else ""
        table.add_row(label, *shown(quantity, degrees=kind == "angle"), in_db)
    return table


def result_table(result: Result, title: str = "Result") -> RenderableType:
    """`title` is for a result that no stage made."""
    run = result.run
    rows = [(name, q, _KINDS.get(name, "plain")) for name, q in result.quantities().items()]
    title = f"{CALLBACKS[run.stage].title}, run {run.uid[:8]}" if run.stage else title
    others = [
        Text(f"  {name}: {value:.5g}")
        for name, value in vars(result).items()
        if isinstance(value, float)
    ]
    table = [_quantities_table(rows)] if rows else []
    return Group(titled(title, run.simulated), *table, *others, *map(Text, run.warnings))


def calibration_table(calibration: Calibration) -> RenderableType:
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
    if calibration.changed:
        notes.append(f"RE-EVALUATED with another {' and '.join(calibration.changed)}.")
    table = _quantities_table(headline(calibration))
    return Group(titled(title, calibration.simulated), table, *map(Text, notes))


def terms_table(label: str, quantity: Quantity) -> RenderableType:
    """One quantity's budget."""
    numbers = (Column(name, justify="right") for name in (f"u ({quantity.unit})", "dof", "Share"))
    table = Table("Source", "Type", *numbers, box=box.SIMPLE_HEAD)
    for term in quantity.budget():
        dof = f"{term.dof:g}" if term.dof else "∞"
        share = f"{(term.u / quantity.u) ** 2:.1%}"
        table.add_row(Text(term.source), term.kind, f"{term.u:.2g}", dof, share)
    dof = f"{quantity.dof:.0f}" if quantity.dof < 1e4 else "∞"
    table.add_row("combined", "", f"{quantity.u:.2g}", dof, f"k = {quantity.k:.2f}", style="bold")
    return Group(Text(label, style="bold"), table)


def mimebundle(renderable: RenderableType) -> dict[str, str]:
    """What IPython shows: plain text in a terminal, HTML in a notebook."""
    console = Console(file=io.StringIO(), record=True, width=90, force_jupyter=False)
    console.print(renderable)
    html = console.export_html(inline_styles=True, code_format="<pre>{code}</pre>", clear=False)
    return {"text/plain": console.export_text(), "text/html": html}
