"""What `ampm spectrum` says of a recording besides its spectrum."""

from ampm_bluesky.analysis.noise.spectrum import DensityName
from ampm_bluesky.analysis.offline.recording import RecordingResult
from ampm_bluesky.contract.documents import JsonObject
from ampm_bluesky.formats.recordings.recording import Recording
from ampm_bluesky.notices import warnings_json
from ampm_bluesky.reports.spectra.spectrum import SpectrumReport
from ampm_bluesky.reports.spectra.spectrum_files import spectrum_json


def recording_report(recording: Recording, result: RecordingResult) -> SpectrumReport:
    notes = []
    if (offset := result.carrier_offset_hz) is not None:
        notes.append(f"The carrier is {offset:+.6g} Hz from the centre of the recording.")
    elif not result.spectrum.densities[0].name.modulation:
        notes.append("The unit is the file's own, and full scale is 1 in WAV and SigMF integers.")
    notes += [_integral_note(result, name) for name in result.integrals]
    title = recording.path.name.encode(errors="replace").decode()
    return SpectrumReport(result.spectrum, title, notes)


def _integral_note(result: RecordingResult, name: DensityName) -> str:
    integral, (low, high) = result.integrals[name], result.band
    note = f"{name.label} from {low:.6g} to {high:.6g} Hz, without spurs: "
    if not integral.resolved():
        return f"{note}not resolved above zero."
    unit = " rad" if name.modulation == "PM" else ""
    note += f"{integral.rms:.4g}{unit} rms, u = {100 * integral.relative_rms_u:.2g} %"
    if jitter := result.jitter_s(name):
        note += f"\nThat is a jitter of {jitter:.4g} s at {result.carrier_hz:.9g} Hz."
    return note


def recording_json(recording: Recording, result: RecordingResult) -> JsonObject:
    """An integral that is not resolved is null."""
    rms: JsonObject = {}
    rms_u: JsonObject = {}
    jitter: JsonObject = {}
    for name, integral in result.integrals.items():
        resolved = integral.resolved()
        rms[name.key] = integral.rms if resolved else None
        rms_u[name.key] = integral.rms * integral.relative_rms_u if resolved else None
        if name.modulation == "PM" and result.carrier_hz is not None:
            jitter[name.key] = result.jitter_s(name)
    return {
        "file": str(recording.path),
        "sample_rate": recording.sample_rate,
        **spectrum_json(result.spectrum),
        "rms_band": list(result.band),
        "rms": rms,
        "rms_u": rms_u,
        "jitter": jitter,
        **warnings_json(result.warnings),
    }
