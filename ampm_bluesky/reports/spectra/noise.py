"""What `ampm measure` says of a noise measurement besides its spectrum."""

from ampm_bluesky.analysis.noise.stored import spectrum_of
from ampm_bluesky.analysis.results.base import plain
from ampm_bluesky.analysis.results.noise import NoiseResult
from ampm_bluesky.analysis.results.receiver import extent_notes
from ampm_bluesky.contract.documents import JsonObject
from ampm_bluesky.formats.traces.marks import Marks
from ampm_bluesky.reports.basis import assumed_note
from ampm_bluesky.reports.spectra.response import run_json, run_title
from ampm_bluesky.reports.spectra.spectrum import SpectrumReport
from ampm_bluesky.reports.spectra.spectrum_files import spectrum_json, spur_json
from ampm_bluesky.uncertainty.quantity import Quantity
from ampm_bluesky.uncertainty.rounding import rounded
from ampm_bluesky.uncertainty.summary import to_state_note
from ampm_bluesky.units import prefix_for


def noise_report(
    result: NoiseResult, depth_measured: tuple[float, float] | None = None
) -> SpectrumReport:
    notes = [*_notes(result), *extent_notes(depth_measured), *_basis_notes(result)]
    marks = Marks(result.run.simulated, result.calibration, result.lacks_closing_check)
    title = run_title(result) + (", NO CLOSING CHECK" if result.lacks_closing_check else "")
    return SpectrumReport(spectrum_of(result), title, notes, marks)


def noise_json(result: NoiseResult) -> JsonObject:
    spectrum = spectrum_of(result)
    document = run_json(result) | spectrum_json(spectrum)
    document["flags"] = {name: document.pop(name) for name in spectrum.flags}
    document["spurs"] = [spur_json(spur) | {"in_floor": spur.in_floor} for spur in spectrum.spurs]
    return document | {
        "calibration": result.calibration,
        "phase_rms": plain(result.phase_rms),
        "jitter": plain(result.jitter),
        "records": result.records,
        "stopped_early": result.stopped_early,
    }


def _notes(result: NoiseResult) -> list[str]:
    early = ", stopped early" if result.stopped_early else ""
    notes = [f"Calibration {result.calibration[:8]}. {result.records} records{early}."]
    if result.phi.floor:
        notes.append("The system's floor, measured with the DUT bypassed, is subtracted.")
    if own := [f"{spur.frequency:.6g}" for spur in result.spurs if spur.in_floor]:
        notes.append(f"Spurs that are also there with the DUT bypassed: {', '.join(own)} Hz.")
    band = f"From {result.lower[0]:g} Hz to {result.upper[-1]:g} Hz, without spurs"
    if result.phase_rms is None or result.jitter is None:
        return [*notes, f"{band}, the phase noise is not resolved."]
    phase, jitter = _with_interval(result.phase_rms), _with_interval(result.jitter)
    return [*notes, f"{band}, with 95 % intervals:", f"  phase {phase} rms, jitter {jitter} rms"]


def _with_interval(quantity: Quantity) -> str:
    factor, prefix = prefix_for(quantity.value)
    value, expanded = rounded(quantity.value / factor, quantity.expanded / factor)
    return f"{value} ± {expanded} {prefix}{quantity.unit}"


def _basis_notes(result: NoiseResult) -> list[str]:
    shares = {"S_φ": result.phi.assumed_share, "S_α": result.alpha.assumed_share}
    shares["the phase and the jitter"] = (result.jitter.assumed_share,) if result.jitter else ()
    return assumed_note(shares.items()) + to_state_note(result.quantities().values())
