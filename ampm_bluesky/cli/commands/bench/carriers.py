"""`ampm carriers`"""

from typing import Annotated

from typer import Argument

from ampm_bluesky.cli.bench import BenchOptions, running, with_bench
from ampm_bluesky.cli.commands.stored.history import show_history
from ampm_bluesky.cli.options import AsJson, Csv, DepthMethod, PhaseShifter, Plot, in_hertz
from ampm_bluesky.cli.output import check_outputs
from ampm_bluesky.notices import Notice


@with_bench
def carriers(
    where: BenchOptions,
    frequencies: Annotated[
        list[float],
        Argument(metavar="FREQ...", help="As 80MHz 100MHz 1.3GHz.", parser=str, callback=in_hertz),
    ],
    depth_method: DepthMethod = "both",
    phase_shifter: PhaseShifter = False,
    csv: Csv = None,
    plot: Plot = None,
    as_json: AsJson = False,
) -> None:
    """Calibrate at each of several carrier frequencies, and store every calibration.

    The carrier then goes back to where it was.
    """
    check_outputs(csv, plot=plot, inputs=where.files, store=where.data)
    with running(where) as session:
        from ampm_bluesky.analysis.offline.history import PastCalibration, compare
        from ampm_bluesky.plans import calibrate_carriers

        bench = session.bench
        plan = calibrate_carriers(
            bench, frequencies, depth_method=depth_method, phase_shifter=phase_shifter
        )
        made = session.run(plan)
        entries = compare(PastCalibration(each, bench.settings.get().model_dump()) for each in made)
        warnings = [
            Notice(warning.code, f"{entry.run.id[:8]}: {warning}")
            for entry in entries
            for warning in entry.calibration.warnings
        ]
        show_history(entries, warnings, as_json=as_json, csv=csv, plot=plot)
