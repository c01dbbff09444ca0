"""`ampm trace`"""

from os.path import realpath
from pathlib import Path
from typing import Annotated

import typer

from ampm_bluesky.cli.options import DEFAULT_DATA, Data, Json
from ampm_bluesky.cli.output import err, out, print_json
from ampm_bluesky.errors import InputError

_FILE, _FIGURES = "When the file does not say", "Figures"


def _option(
    name: str, metavar: str, text: str, panel: str | None = None
) -> typer.models.OptionInfo:
    info: typer.models.OptionInfo = typer.Option(
        name, metavar=metavar, help=text, rich_help_panel=panel, show_default=False
    )
    return info


def trace(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="The export; it may be gzipped.")],
    plot: Annotated[Path | None, _option("--plot", "FILE", "Plot to .png, .svg or .pdf.")] = None,
    csv: Annotated[Path | None, _option("--csv", "FILE", "Write offset and L(f) as CSV.")] = None,
    json: Json = False,
    calibration: Annotated[
        str | None,
        _option("--calibration", "ID", "Apply a stored analyzer correction, or a stored k_φ."),
    ] = None,
    data: Data = DEFAULT_DATA,
    low: Annotated[
        str | None, _option("--from", "FREQ", "Integrate from this offset, as 12kHz.", _FIGURES)
    ] = None,
    high: Annotated[
        str | None, _option("--to", "FREQ", "Integrate up to this offset.", _FIGURES)
    ] = None,
    spot: Annotated[
        list[str] | None,
        _option("--spot", "FREQ", "Give L(f) here, not at the decades. Repeatable.", _FIGURES),
    ] = None,
    carrier: Annotated[
        str | None, _option("--carrier", "FREQ", "The carrier, as 100MHz, for the jitter.", _FILE)
    ] = None,
    columns: Annotated[
        str | None,
        _option("--columns", "X,Y", "The offset and level columns: names, or 1,2.", _FILE),
    ] = None,
    unit: Annotated[
        str | None,
        _option(
            "--unit",
            "UNIT",
            "Of the level: dBc/Hz, dBrad2/Hz, rad2/Hz, rad/rtHz, V/rtHz, V2/Hz or dBV/rtHz.",
            _FILE,
        ),
    ] = None,
    offset_unit: Annotated[
        str | None, _option("--offset-unit", "UNIT", "Hz, kHz or MHz.", _FILE)
    ] = None,
    number: Annotated[
        str | None,
        _option("--trace", "N", "The trace of an R&S file, or WINDOW.N. Default: first.", _FILE),
    ] = None,
    k_phi: Annotated[
        float | None, _option("--k-phi", "V/RAD", "Detector gain, for a voltage spectrum.", _FILE)
    ] = None,
    u_k_phi: Annotated[
        float | None, _option("--u-k-phi", "V/RAD", "Its standard uncertainty.", _FILE)
    ] = None,
) -> None:
    """Read another analyzer's export: spot values, integrated phase and jitter.

    Takes R&S FSW and FSWP, KE5FX .pnp, TimeLab .tim and columns of text, up to 128 MB.
    """
    from ampm_bluesky.formats.exports import read_trace
    from ampm_bluesky.formats.spectral_units import frequency_hz
    from ampm_bluesky.formats.trace import TraceOptions
    from ampm_bluesky.reports import trace as report

    def hertz(text: str | None, option: str) -> float | None:
        return None if text is None else frequency_hz(text, option)

    _check_outputs(file, plot, csv, report.PLOT_SUFFIXES)
    band = hertz(low, "--from"), hertz(high, "--to")
    spots = [frequency_hz(text, "--spot") for text in spot or []]
    options = TraceOptions(
        _pair(columns), unit, offset_unit, number, hertz(carrier, "--carrier"), k_phi, u_k_phi
    )
    if calibration is None:
        result = read_trace(file, options)
    else:
        from ampm_bluesky.records.reprocess import reprocess
        from ampm_bluesky.reports.corrected_trace import read_calibrated

        result = read_calibrated(file, options, reprocess(data, calibration))
    summary = report.summarise(result, *band, spots)

    if csv:
        report.write_trace_csv(result, csv)
    if plot:
        report.plot_trace(result, plot)
    if json:
        print_json(report.as_json(summary))
    else:
        out.print(report.as_tables(summary))
    for note in result.notes:
        err.print(f"Note: {note}")


def _pair(columns: str | None) -> tuple[str, str] | None:
    if columns is None:
        return None
    offset, _, level = (name.strip() for name in columns.partition(","))
    if not (offset and level):
        raise InputError("--columns needs the offset and the level.", "Write --columns 1,2.")
    return offset, level


def _check_outputs(file: Path, plot: Path | None, csv: Path | None, kinds: tuple[str, ...]) -> None:
    if plot and plot.suffix.lower() not in kinds:
        raise InputError(f"Cannot plot to {plot}.", f"End its name with one of {', '.join(kinds)}.")
    paths = [realpath(path) for path in (file, plot, csv) if path]
    if len(set(paths)) < len(paths):
        raise InputError(
            "An output would overwrite the export or the other output.",
            "Give --csv and --plot names of their own.",
        )
