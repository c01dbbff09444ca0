"""`ampm linearity`"""

from pathlib import Path
from typing import Annotated, Any, Literal

from typer import Argument, Option

from ampm_bluesky.cli.bench import BenchOptions, running, with_bench
from ampm_bluesky.cli.options import Json, Plot, Tolerance
from ampm_bluesky.cli.output import check_outputs, out, print_json, warn
from ampm_bluesky.errors import InputError


def _sweep_bench(where: BenchOptions, tolerance: float) -> tuple[Any, dict[str, Any]]:
    """The sweep of the arm that compresses more, and the run that made it."""
    if not 1e-6 <= tolerance <= 0.5:
        raise InputError(f"A tolerance of {tolerance:g} is out of range.", "Use 1e-6 to 0.5.")
    with running(where) as session:
        import numpy as np

        from ampm_bluesky.formats.tables.linearity import Sweep
        from ampm_bluesky.plans.primary.calibrate import run_chain

        stages = ("detector", "modulator", "linearity")
        result = session.run(run_chain(session.bench, stages))["linearity"]
    name, arm = min(("I", result.arm_i), ("Q", result.arm_q), key=lambda a: a[1].cubic.value)
    origin = {"id": result.run.id, "simulated": result.run.simulated, "arm": name}
    return Sweep(
        np.array(arm.current), np.array(arm.voltage), "sine", tuple(result.run.warnings)
    ), origin


@with_bench
def linearity(
    where: BenchOptions,
    file: Annotated[
        Path | None, Argument(metavar="[FILE]", help="Two columns: IF current and RF voltage.")
    ] = None,
    tolerance: Tolerance = 1e-3,
    current_unit: Annotated[
        str | None, Option(metavar="UNIT", help="A, mA or uA, if the header does not say.")
    ] = None,
    voltage_unit: Annotated[
        str | None, Option(metavar="UNIT", help="V, mV or uV, if the header does not say.")
    ] = None,
    waveform: Annotated[
        Literal["dc", "sine"] | None,
        Option(help="The drive of the sweep.", show_default="sine if the current is rms, else dc"),
    ] = None,
    plot: Plot = None,
    as_json: Json = False,
) -> None:
    """Fit a mixer's curve, from a file or a bench, and find its largest linear drive."""
    from ampm_bluesky.formats.tables.linearity import read_sweep
    from ampm_bluesky.reports.console import mixer as report
    from ampm_bluesky.theory.mixer import best, fit_models, largest_drive

    check_outputs(plot=plot, inputs=[file, *where.files], store=where.data)
    if (file is None) != where.given:
        raise InputError("Give either a FILE or a bench.", "For a bench, use --sim or --bench.")
    if file is None:
        from ampm_bluesky.display import titled

        sweep, origin = _sweep_bench(where, tolerance)
        name = f"The {origin['arm']} arm of {origin['id'][:8]}"
        title = titled(f"{name}, in the I-Q detector's volts", origin["simulated"]).plain
    else:
        sweep, origin = read_sweep(file, current_unit, voltage_unit, waveform), {}
        name, title = str(file), ""
    try:
        fits = fit_models(sweep.current, sweep.voltage, waveform=sweep.waveform)
    except ValueError as error:
        raise InputError(f"{name}: {error}", "Check that it is the whole sweep.") from error
    try:
        drive = largest_drive(best(fits), tolerance, abs(sweep.current).max(), sweep.waveform)
    except ValueError as error:
        raise InputError(str(error), "See ampm linearity --help.") from error

    warnings = [*sweep.assumptions, *report.doubts(fits, drive, tolerance, sweep.waveform)]
    for warning in warnings:
        warn(warning)
    if plot:
        from ampm_bluesky.reports.figures import save_figure

        figure = report.linearity_figure(sweep.current, sweep.voltage, fits, sweep.waveform, title)
        save_figure(plot, figure)
    if as_json:
        result = report.linearity_json(fits, drive, tolerance, sweep.waveform)
        print_json(result | origin | {"warnings": warnings})
    else:
        if title:
            out.print(title, style="bold")
        out.print(report.linearity_report(fits, drive, tolerance, sweep.waveform))
