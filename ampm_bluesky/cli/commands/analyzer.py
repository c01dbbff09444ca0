"""`ampm analyzer`"""

from os.path import realpath
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from ampm_bluesky.cli.bench import BenchOptions, running, with_bench
from ampm_bluesky.cli.options import Csv, Json, Plot
from ampm_bluesky.cli.output import err, out, print_json, warn
from ampm_bluesky.errors import InputError

if TYPE_CHECKING:
    from ampm_bluesky.analysis import Calibration

_LEVELS, _BUDGET = "Levels, if not from the analyzer's PV", "Budget"


def _option(metavar: str | None, text: str, panel: str | None = None) -> Any:
    return Option(metavar=metavar, help=text, rich_help_panel=panel, show_default=False)


@with_bench
def analyzer(
    where: BenchOptions,
    offset: Annotated[
        list[str] | None,
        _option("FREQ", "An offset, as 1kHz. Repeatable. Default: 25 from 10 Hz to 100 kHz."),
    ] = None,
    calibration: Annotated[
        str | None, _option("ID", "The modulator's calibration. Default: the latest.")
    ] = None,
    instrument: Annotated[str, _option("TEXT", "The analyzer's model and serial number.")] = "",
    prompt: Annotated[
        bool, Option("--prompt", help="Type each level in.", rich_help_panel=_LEVELS)
    ] = False,
    sheet: Annotated[
        Path | None, _option("FILE", "Apply the tones, and write a CSV to fill in.", _LEVELS)
    ] = None,
    dwell: Annotated[
        float | None, _option("S", "Seconds for each tone of a sheet. Default: to Enter.", _LEVELS)
    ] = None,
    filled: Annotated[
        Path | None, _option("FILE", "Store a filled-in sheet. Needs no bench.", _LEVELS)
    ] = None,
    flatness_db: Annotated[
        float | None, _option("X", "± of the depth over the offsets. Assumed: 0.1.", _BUDGET)
    ] = None,
    mismatch: Annotated[
        float | None, _option("X", "u of the Q drive over the I drive. Assumed: 0.002.", _BUDGET)
    ] = None,
    repeatability_db: Annotated[
        float | None, _option("X", "u of a level that is read once. Assumed: 0.1.", _BUDGET)
    ] = None,
    csv: Csv = None,
    plot: Plot = None,
    as_json: Json = False,
) -> None:
    """Calibrate a closed phase-noise analyzer with tones of known pure PM and AM.

    Run `ampm calibrate` first. `ampm trace --calibration ID` then corrects the analyzer's exports.
    """
    from ampm_bluesky.formats.spectral_units import frequency_hz

    arguments: dict[str, Any] = {
        "offsets": [frequency_hz(text, "--offset") for text in offset] if offset else None,
        "dwell": dwell,
        "instrument": instrument,
        "flatness_db": flatness_db,
        "mismatch": mismatch,
        "repeatability_db": repeatability_db,
    }
    if prompt + bool(sheet) + bool(filled) > 1:
        raise InputError("The levels have two sources.", "Give --prompt, --sheet or --filled.")
    _check_files(sheet, filled, csv, plot)
    if filled:
        from ampm_bluesky.records.sheet import enter_sheet
        from ampm_bluesky.records.store import Store

        if any(value not in (None, "") for value in (calibration, *arguments.values())):
            raise InputError(
                "The tones and their budget were settled when the sheet was written.",
                "With --filled, give only --data and the outputs.",
            )
        results = enter_sheet(Store(where.data, catalog_url=where.catalog), filled)
    else:
        with running(where) as session:
            from ampm_bluesky import plans

            bench, source = session.bench, "sheet" if sheet else "prompt" if prompt else "pv"
            if source == "pv" and "noise_analyzer" not in bench.instruments:
                raise InputError(
                    "This bench has no PV for a phase-noise analyzer.",
                    "Give --prompt or --sheet FILE, or add [instruments.noise_analyzer].",
                )
            restored = session.run(plans.restore(bench, calibration, data=str(where.data)))
            plan = plans.calibrate_analyzer(bench, source=source, **arguments)  # type: ignore[arg-type]
            results = restored.with_result(session.run(plan))
    present(results, as_json=as_json, csv=sheet or csv, plot=plot)


def _check_files(
    sheet: Path | None, filled: Path | None, csv: Path | None, plot: Path | None
) -> None:
    """Before the tones, which may take an operator an hour."""
    from ampm_bluesky.reports.spectrum_plot import check_plot_name

    if sheet and (csv or plot):
        raise InputError("A blank sheet has no result yet.", "Give --csv and --plot with --filled.")
    if plot:
        check_plot_name(plot)
    for path in filter(None, (sheet, csv, plot)):
        if path.is_dir() or not path.parent.is_dir():
            raise InputError(f"Cannot write {path}.", "Name a file in a folder that exists.")
    if sheet:
        _keep_levels(sheet)
    paths = [realpath(path) for path in (filled, csv, plot) if path]
    if len(set(paths)) < len(paths):
        raise InputError("An output would overwrite another file.", "Give it a name of its own.")


def _keep_levels(sheet: Path) -> None:
    if sheet.is_file():
        raise InputError(
            f"{sheet} exists, and may hold levels.",
            "Store it with --filled, or give the blank sheet another name.",
        )


def present(results: "Calibration", *, as_json: bool, csv: Path | None, plot: Path | None) -> None:
    """Show a correction. For tones that still wait for their levels, `csv` is the blank sheet."""
    from ampm_bluesky.analysis._analyzer import TonesResult
    from ampm_bluesky.formats.analyzer_sheet import write_sheet
    from ampm_bluesky.reports import analyzer as report

    run = results.runs[-1]
    result = results[run.stage]
    if as_json:
        print_json(report.as_json(results))
    if isinstance(result, TonesResult):
        if plot:
            raise InputError("Tones alone have no plot.", "Fill in their sheet first.")
        if csv:
            _keep_levels(csv)
            tones = [
                (tone.offset, kind, time)
                for tone in result.tones
                for kind, time in zip(("pm", "am"), tone.times, strict=True)
            ]
            write_sheet(csv, run.uid, tones)
        first = f"Fill in {csv}" if csv else "Write their blank sheet with --csv FILE, fill it in"
        err.print(
            f"The tones are stored as {run.id[:8]}. {first}, then run `ampm analyzer --filled`."
        )
    else:
        if not as_json:
            out.print(report.as_table(result))
        if csv:
            report.write_table(csv, result, results.warnings)
        if plot:
            report.save_plot(plot, result)
    for warning in results.warnings:
        warn(warning)
