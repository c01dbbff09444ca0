"""`ampm carriers`"""

from typing import Annotated, Literal

from typer import Argument, Option

from ampm_bluesky.cli.bench import BenchOptions, running, with_bench
from ampm_bluesky.cli.commands.history import check_plot, show_history
from ampm_bluesky.cli.options import Csv, Json, Plot


@with_bench
def carriers(
    where: BenchOptions,
    frequencies: Annotated[list[str], Argument(metavar="FREQ...", help="As 80MHz 100MHz 1.3GHz.")],
    depth_method: Annotated[
        Literal["both", "power-ratio", "probe-tone"], Option(help="As for `ampm calibrate`.")
    ] = "both",
    phase_shifter: Annotated[
        bool, Option("--phase-shifter", help="As for `ampm calibrate`.")
    ] = False,
    csv: Csv = None,
    plot: Plot = None,
    as_json: Json = False,
) -> None:
    """Calibrate at each of several carrier frequencies, and store every calibration.

    The carrier stays at the last one.
    """
    from ampm_bluesky.formats.spectral_units import frequency_hz

    hertz = [frequency_hz(text, "FREQ") for text in frequencies]
    check_plot(plot)
    with running(where) as session:
        from ampm_bluesky.plans import calibrate_carriers
        from ampm_bluesky.records.history import Recorded
        from ampm_bluesky.reports.history import compare

        bench = session.bench
        plan = calibrate_carriers(
            bench, hertz, depth_method=depth_method, phase_shifter=phase_shifter
        )
        made = session.run(plan)
        entries = compare(Recorded(each, bench.settings.get().model_dump()) for each in made)
        warnings = [f"{e.run.id[:8]}: {warning}" for e in entries for warning in e.warnings]
        show_history(entries, warnings, as_json=as_json, csv=csv, plot=plot)
