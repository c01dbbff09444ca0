"""`ampm spectrum`"""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from ampm_bluesky.cli.options import Json
from ampm_bluesky.cli.output import out, print_json, warn
from ampm_bluesky.errors import InputError


def spectrum(
    file: Annotated[Path, Argument(metavar="FILE", help="A SigMF, WAV or .npy recording.")],
    sample_rate: Annotated[
        float | None, Option(metavar="HZ", help="Samples a second; needed for .npy.")
    ] = None,
    channel: Annotated[
        list[int] | None, Option(metavar="N", help="A channel, from 1; repeat for a second.")
    ] = None,
    iq: Annotated[bool, Option("--iq", help="Two real channels are I and Q of a carrier.")] = False,
    k_phi: Annotated[
        list[float] | None,
        Option(
            metavar="GAIN",
            help="Convert to S_φ with this gain, in the file's units per radian (V/rad for "
            "volts; full scale is 1 in WAV and SigMF). Repeat if the second channel differs.",
        ),
    ] = None,
    carrier: Annotated[
        float | None, Option(metavar="HZ", help="The carrier frequency, for the jitter.")
    ] = None,
    low: Annotated[float, Option(metavar="HZ", help="The lowest Fourier frequency.")] = 0.0,
    high: Annotated[float | None, Option(metavar="HZ", help="The highest one.")] = None,
    per_decade: Annotated[int, Option(min=2, max=1000, help="Bins in a decade.")] = 10,
    segment: Annotated[
        int | None, Option(help="Samples in an FFT; longer resolves more.", show_default="4096")
    ] = None,
    window: Annotated[str, Option(help="nuttall4b, blackman or hann.")] = "nuttall4b",
    bandwidth: Annotated[
        float, Option(help="The part of the sample rate, up to 0.5, where the recorder is flat.")
    ] = 0.4,
    csv: Annotated[Path | None, Option(metavar="FILE", help="Write the bins as CSV.")] = None,
    plot: Annotated[Path | None, Option(metavar="FILE", help="Write a .png, .svg or .pdf.")] = None,
    as_json: Json = False,
) -> None:
    """Give the noise densities, spurs and cross-spectrum of a recording.

    Complex I-Q data of a carrier give its amplitude noise S_α and phase noise S_φ.
    """
    from ampm_bluesky.formats.recording import Recording
    from ampm_bluesky.reports.recording import Settings, analyse_recording
    from ampm_bluesky.reports.spectrum import spectrum_json, spectrum_tables, write_spectrum_csv

    if plot:
        from ampm_bluesky.reports.spectrum_plot import check_plot_name, save_spectrum_plot

        check_plot_name(plot)
    recording = Recording(file, sample_rate=sample_rate, channels=channel or (), iq=iq)
    for target in (csv, plot):
        if target and recording.is_stored_in(target):
            raise InputError(f"{target} is the recording itself.", "Write to another file.")
    top = float("inf") if high is None else high
    settings = Settings(k_phi or (), carrier, low, top, per_decade, segment, window, bandwidth)
    try:
        result = analyse_recording(recording, settings)
    except InputError:
        raise
    except ValueError as error:
        raise InputError(str(error), "See ampm spectrum --help.") from error

    for warning in result.warnings:
        warn(warning)
    if csv:
        write_spectrum_csv(csv, result.report)
    if plot:
        save_spectrum_plot(plot, result.report)
    if as_json:
        about = {"file": str(file), "sample_rate": recording.sample_rate}
        totals = {"rms": result.rms, "jitter": result.jitter, "warnings": result.warnings}
        print_json(about | spectrum_json(result.report) | totals)
    else:
        out.print(spectrum_tables(result.report))
