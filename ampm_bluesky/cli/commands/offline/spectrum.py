"""`ampm spectrum`"""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from ampm_bluesky.cli.options import HIGH, K_PHI, AsJson, Carrier, Csv, Low, Plot, frequency_option
from ampm_bluesky.cli.output import check_outputs, out, print_json, warn
from ampm_bluesky.errors import InputError


def spectrum(
    file: Annotated[Path, Argument(metavar="FILE", help="A SigMF, WAV or .npy recording.")],
    sample_rate: Annotated[
        float | None, frequency_option("Samples a second, as 1MHz; needed for .npy.")
    ] = None,
    channel: Annotated[
        list[int] | None, Option(metavar="N", help="A channel, from 1; repeat for a second.")
    ] = None,
    iq: Annotated[bool, Option("--iq", help="Two real channels are I and Q of a carrier.")] = False,
    k_phi: Annotated[list[float] | None, K_PHI] = None,
    carrier: Carrier = None,
    low: Low = None,
    high: Annotated[float | None, HIGH] = None,
    per_decade: Annotated[int, Option(min=2, max=1000, help="Bins in a decade.")] = 10,
    segment: Annotated[
        int | None, Option(help="Samples in an FFT; longer resolves more.", show_default="4096")
    ] = None,
    window: Annotated[str, Option(help="nuttall4b, blackman or hann.")] = "nuttall4b",
    bandwidth: Annotated[
        float, Option(help="The part of the sample rate, up to 0.5, where the recorder is flat.")
    ] = 0.4,
    csv: Csv = None,
    plot: Plot = None,
    as_json: AsJson = False,
) -> None:
    """Give the noise densities, spurs and cross-spectrum of a recording.

    Complex I-Q data of a carrier give its amplitude noise S_α and phase noise S_φ.
    Real data give S_φ with --k-phi; repeat it if the second channel differs.
    Full scale is 1 in WAV and SigMF. The jitter needs --carrier.
    """
    from ampm_bluesky.analysis.offline.recording import SpectrumOptions, analyse_recording
    from ampm_bluesky.formats.recordings.recording import Recording
    from ampm_bluesky.reports.spectra.recording import recording_json, recording_report
    from ampm_bluesky.reports.spectra.spectrum import spectrum_tables
    from ampm_bluesky.reports.spectra.spectrum_files import write_spectrum_csv

    recording = Recording(file, sample_rate=sample_rate, channels=channel or (), iq=iq)
    check_outputs(csv, plot=plot, inputs=recording.files)
    band = low or 0.0, high or float("inf")
    options = SpectrumOptions(k_phi or (), carrier, *band, per_decade, segment, window, bandwidth)
    try:
        result = analyse_recording(recording, options)
    except InputError:
        raise
    except ValueError as error:
        raise InputError(str(error), "See ampm spectrum --help.") from error

    for warning in result.warnings:
        warn(warning)
    report = recording_report(recording, result)
    if csv:
        write_spectrum_csv(csv, report)
    if plot:
        from ampm_bluesky.reports.figures import save_figure
        from ampm_bluesky.reports.spectra.spectrum_plot import spectrum_figure

        save_figure(plot, spectrum_figure(report))
    if as_json:
        print_json(recording_json(recording, result))
    else:
        out.print(spectrum_tables(report))
