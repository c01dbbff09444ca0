"""A noise measurement and a response as tables, JSON and CSV, and the progress of averaging."""

import time
from dataclasses import replace
from typing import Any

import numpy as np
from rich import box
from rich.console import Console
from rich.table import Column, Table

from ampm_bluesky.analysis.noise.measurement import RATES
from ampm_bluesky.analysis.results.base import plain
from ampm_bluesky.analysis.results.noise import Density, NoiseResult
from ampm_bluesky.analysis.results.response import ResponseResult
from ampm_bluesky.analysis.stage import CALLBACKS
from ampm_bluesky.display import titled
from ampm_bluesky.reports.basis import assumed_note
from ampm_bluesky.reports.spectra.spectrum import S_ALPHA, S_PHI, SpectrumReport, spectrum_json
from ampm_bluesky.theory.spectra.log_bins import Spectrum
from ampm_bluesky.theory.spectra.spurs import Spur
from ampm_bluesky.uncertainty.quantity import Quantity
from ampm_bluesky.uncertainty.rounding import rounded
from ampm_bluesky.uncertainty.summary import to_state_note

_REPORT_EVERY_S = 5.0


def title(result: NoiseResult | ResponseResult) -> str:
    run = result.run
    name = CALLBACKS[run.stage].title.replace("bridge", result.system.replace("-", " "))
    text = f"{name} at {run.carrier_frequency / 1e6:.10g} MHz, {run.id[:8]}"
    return titled(text, run.simulated).plain


def _stated(key: str, density: Density) -> dict[str, np.ndarray]:
    rows = {"u": density.u, "low": density.low, "high": density.high, "floor": density.floor}
    if any(density.averaging_floor):
        rows["averaging_floor"] = density.averaging_floor
    rows |= {str(number): alone for number, alone in enumerate(density.channels, 1)}
    rows["assumed_share"] = density.assumed_share
    return {f"{key}_{name}": np.array(row) for name, row in rows.items() if row}


def _prefixed(quantity: Quantity) -> str:
    steps = int(np.clip(-(np.log10(quantity.value) // 3), 0, 6))
    value, expanded = rounded(quantity.value * 1e3**steps, quantity.expanded * 1e3**steps)
    return f"{value} ± {expanded} {' mµnpfa'[steps].strip()}{quantity.unit}"


def basis_notes(result: NoiseResult | ResponseResult) -> list[str]:
    if isinstance(result, ResponseResult):
        shares = {"k_φ": (result.k_phi.assumed_share,), "k_α": (result.k_alpha.assumed_share,)}
        return assumed_note(shares.items()) + to_state_note(result.quantities().values())
    by_bin = {"S_φ": result.phi.assumed_share, "S_α": result.alpha.assumed_share}
    by_bin["the phase and the jitter"] = (result.jitter.assumed_share,) if result.jitter else ()
    return assumed_note(by_bin.items()) + to_state_note(result.quantities().values())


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
    phase, jitter = _prefixed(result.phase_rms), _prefixed(result.jitter)
    return [*notes, f"{band}, with 95 % intervals:", f"  phase {phase} rms, jitter {jitter} rms"]


def noise_report(result: NoiseResult) -> SpectrumReport:
    """For `spectrum_tables`, `write_spectrum_csv` and `spectrum_figure`."""
    densities = {S_PHI: result.phi, S_ALPHA: result.alpha}
    frequency, lower, upper, averages = np.array(
        [result.frequency, result.lower, result.upper, result.averages]
    )
    spurs = tuple(
        Spur(spur.frequency, spur.power[::-1], spur.u[::-1], spur.detected[::-1], None)
        for spur in result.spurs
    )
    values = np.array([density.value for density in densities.values()])
    return SpectrumReport(
        Spectrum(frequency, lower, upper, averages, values, None, spurs),
        [replace(c, calibration_u=np.array(d.calibration_u)) for c, d in densities.items()],
        title(result),
        [*_notes(result), *basis_notes(result)],
        result.flags(),
        stated=_stated(S_PHI.key, result.phi) | _stated(S_ALPHA.key, result.alpha),
    )


def _about(result: NoiseResult | ResponseResult) -> dict[str, Any]:
    names = ("id", "uid", "stage", "simulated", "carrier_frequency", "carrier_power")
    return {name: getattr(result.run, name) for name in names} | {"system": result.system}


def noise_json(result: NoiseResult) -> dict[str, Any]:
    document = _about(result) | spectrum_json(noise_report(result))
    document["flags"] = {name: document.pop(name) for name in result.flags()}
    for entry, spur in zip(document["spurs"], result.spurs, strict=True):
        entry["in_floor"] = spur.in_floor
    names = ("calibration", "phase_rms", "jitter", "records", "stopped_early")
    return document | {name: plain(getattr(result, name)) for name in names}


def response_columns(result: ResponseResult) -> dict[str, np.ndarray]:
    """By frequency: each output's gain for α in V and for φ in V/rad, and their relative u."""
    columns = {"frequency": np.array(result.frequency)}
    ports = [port for channel in result.channels for port in channel]
    for q, name in enumerate(("alpha", "phi")):
        for port, gain in zip(ports, result.matrix[:, :, q].T, strict=True):
            columns |= {f"{port}_{name}_real": gain.real, f"{port}_{name}_imaginary": gain.imag}
        columns[f"{name}_shape_u"] = np.array(result.shape_u)[:, q]
    return columns


def response_json(result: ResponseResult) -> dict[str, Any]:
    columns = {name: values.tolist() for name, values in response_columns(result).items()}
    return _about(result) | plain(result.quantities()) | columns


def response_table(result: ResponseResult) -> Table:
    ports = [port for channel in result.channels for port in channel]
    names = ["Hz", *(f"{q} to\n{port.split('_')[1].upper()}" for port in ports for q in "αφ")]
    table = Table(
        *(Column(name, justify="right") for name in names), title=title(result), box=box.SIMPLE_HEAD
    )
    table.caption, table.collapse_padding = "Moduli in dB(V) and dB(V/rad)", True
    for frequency, gains in zip(result.frequency, np.abs(result.matrix), strict=True):
        table.add_row(f"{frequency:g}", *(f"{20 * np.log10(g):.3f}" for g in gains.ravel()))
    return table


class AveragingProgress:
    """A bluesky callback that adds to a stage's line each quarter, or oftener when that is slow."""

    def __init__(self, console: Console) -> None:
        self._console = console
        self._planned = self._done = self._shown = 0
        self._at = 0.0

    def __call__(self, name: str, doc: dict[str, Any]) -> None:
        if name == "start":
            self._planned = doc.get("ampm", {}).get("parameters", {}).get("planned", 0)
            self._done, self._shown, self._at = 0, 0, time.monotonic()
        elif name == "event" and self._planned and doc["data"].get("step") in RATES:
            self._done += doc["data"]["digitizer_status"] == "ok"
            percent = 100 * self._done // self._planned
            overdue = time.monotonic() - self._at > _REPORT_EVERY_S and percent > self._shown
            if percent < 100 and (overdue or percent // 25 > self._shown // 25):
                self._console.print(f"{percent} % ", end="")
                self._shown, self._at = percent, time.monotonic()
