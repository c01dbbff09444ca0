"""One picture for each stage, drawn from its callback's readings, live or replayed alike."""

import contextlib
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import FigureBase

from ampm_bluesky.analysis.causes.pickup import without_pickup
from ampm_bluesky.analysis.primary.channel import channel_design, channel_matrix, detector_phasors
from ampm_bluesky.analysis.readings import drives, lockin_phasors, on_q, reference_on_q, tone_phasor
from ampm_bluesky.analysis.reference.corrected_modulator import CorrectedModulator
from ampm_bluesky.analysis.reference.depth import depth_in_force
from ampm_bluesky.analysis.stage import Estimator
from ampm_bluesky.errors import InputError, MeasurementError
from ampm_bluesky.theory import iq
from ampm_bluesky.theory.fitting import common_phase, fit_phasors
from ampm_bluesky.uncertainty.ledger import Ledger

_TURN = np.linspace(0, 2 * np.pi, 181)
_CIRCLE = np.array([np.cos(_TURN), np.sin(_TURN)])
# What an estimator raises while its readings are too few.
_TOO_EARLY = (MeasurementError, InputError, ValueError, LookupError, ArithmeticError)


def draw_stage(callback: Estimator, figure: FigureBase) -> bool:
    """Redraw `figure` with the readings so far. False if the stage has no picture.

    A figure of 7 by 2.8 inches with the constrained layout suits every stage.
    """
    if callback.stage not in PLOTS:
        return False
    figure.clear()
    panels = PLOTS[callback.stage]
    for panel, axes in zip(panels, figure.subplots(1, len(panels), squeeze=False)[0], strict=True):
        # A panel draws its readings first, and then what is fitted to them, as far as it gets.
        with contextlib.suppress(*_TOO_EARLY), np.errstate(all="ignore"):
            panel(callback, axes)
        axes.grid(alpha=0.25)
        if axes.get_legend_handles_labels()[0]:
            axes.legend(fontsize="small", framealpha=0.7)
    simulated = getattr(callback, "ours", {}).get("simulated")
    figure.suptitle(callback.title + (" (SIMULATED)" if simulated else ""), fontsize="medium")
    return True


def _so_far(callback: Estimator) -> Any:
    return callback.estimate(Ledger(callback.start_doc["uid"]))


def _points(callback: Estimator, instrument: str, *steps: str) -> Any:
    if not (points := callback.points(instrument, *steps)):
        raise LookupError(instrument)
    return points


def _signed(callback: Estimator, points: Any) -> np.ndarray:
    """The lock-in's readings along their common phase, less the pick-up once that is known."""
    phasors = lockin_phasors(points)
    with contextlib.suppress(*_TOO_EARLY):
        phasors = without_pickup(points, _so_far(callback).pickup)
    return np.asarray((phasors * np.exp(-1j * common_phase(phasors))).real)


def _sideband_loci(callback: Estimator) -> list[tuple[str, np.ndarray]]:
    """The path of (I, Q) under a single sideband, scaled to I."""
    points = [p for p in callback.points("lockin", "sideband") if not reference_on_q([p])[0]]
    phasors, is_q = lockin_phasors(points), on_q(points) == 1
    ratio = phasors[is_q][-1] / phasors[~is_q][-1]
    raw = np.outer([1, ratio], np.exp(1j * _TURN)).real
    loci = [("as read", raw)]
    with contextlib.suppress(*_TOO_EARLY):
        loci.append(("corrected", np.array(_so_far(callback).matrix()) @ raw / 2))
    return loci


def _ellipse(callback: Estimator, axes: Axes) -> None:
    axes.set(xlabel="I (relative)", ylabel="Q (relative)")
    axes.set_aspect("equal", adjustable="datalim")
    for label, locus in _sideband_loci(callback):
        axes.plot(*locus, label=label)


def _draw_radius(axes: Axes, label: str, locus: np.ndarray) -> None:
    radius, angle = np.hypot(*locus), np.degrees(np.arctan2(locus[1], locus[0]))
    order = np.argsort(angle)
    axes.plot(angle[order], 100 * (radius / radius.mean() - 1)[order], label=label)


def _label_radius(axes: Axes) -> None:
    axes.set(xlabel="Angle in the I-Q plane (°)", ylabel="Departure from a circle (%)")
    axes.set_xticks(range(-180, 181, 90))


def _roundness(callback: Estimator, axes: Axes) -> None:
    _label_radius(axes)
    for label, locus in _sideband_loci(callback):
        _draw_radius(axes, label, locus)


def _lo_null(callback: Estimator, axes: Axes) -> None:
    axes.set(xlabel="Reading", ylabel="Spectrum analyzer (dBm)")
    axes.locator_params(axis="x", integer=True)
    kinds = {
        "null": "LO, searching",
        "wanted": "sideband",
        "image": "image",
        "leakage": "LO, nulled",
    }
    points = _points(callback, "analyzer", *kinds)
    for (step, label), style in zip(kinds.items(), ("o-", "^", "v", "s"), strict=True):
        found = [(n, p["analyzer_power"]) for n, p in enumerate(points, 1) if p["step"] == step]
        if found:
            axes.plot(*np.transpose(found), style, markersize=4, label=label)


def _modulator_roundness(callback: Estimator, axes: Axes) -> None:
    _label_radius(axes)
    points = _points(callback, "lockin", "channel")
    phasors = lockin_phasors(points)
    with contextlib.suppress(*_TOO_EARLY):
        phasors = without_pickup(points, _so_far(callback).detector_pickup)
    fit = fit_phasors(channel_design(drives(points), on_q(points)), phasors)
    channel = np.array(callback.upstream["detector"].matrix()) @ channel_matrix([*fit.parameters])
    _draw_radius(axes, "as driven", channel @ _CIRCLE)
    found = _so_far(callback)
    matrix = iq.modulator_matrix(found.psi.value, found.epsilon.value)
    _draw_radius(axes, "corrected", channel @ matrix @ _CIRCLE)


def _transfer(callback: Estimator, axes: Axes) -> None:
    axes.set(xlabel="IF current (mA rms)", ylabel="Lock-in (mV rms)")
    for index, name in enumerate("iq"):
        points = _points(callback, "lockin", f"arm_{name}")
        current = 1e3 * np.abs(drives(points)[:, index]) / callback.settings.volts(1.0)
        volts = 1e3 * np.abs(lockin_phasors(points))
        axes.plot(current, volts, "os"[index], markersize=4, label=f"{name.upper()} arm")


def _compression(callback: Estimator, axes: Axes) -> None:
    axes.set(xlabel="IF current (mA rms)", ylabel="Compression Δv/v (%)")
    axes.axvline(1e3 * callback.settings.drive_current, color="grey", ls=":", label="working level")
    found = _so_far(callback)
    for index, arm in enumerate((found.arm_i, found.arm_q)):
        current, voltage = np.array(arm.current), np.array(arm.voltage)
        top = arm.top / callback.settings.volts(1.0)
        gain = np.polynomial.Polynomial([1, 0, arm.cubic.value, 0, arm.quintic.value])
        model = current * gain(current / top)
        slope = voltage @ model / (model @ model)
        share = np.linspace(0, 1, 50)
        axes.plot(1e3 * top * share, 100 * (1 - gain(share)), color=f"C{index}", linewidth=1)
        seen = 100 * (1 - voltage / (slope * current))
        axes.plot(1e3 * current, seen, "os"[index], color=f"C{index}", markersize=4)


def _null_curve(callback: Estimator, axes: Axes) -> None:
    axes.set(xlabel="Angle of the drive (°)", ylabel="Detected (dB re pure AM)")
    axes.set_xticks(range(-180, 181, 90))
    points = _points(callback, "lockin", "search", "null", "check")
    x, y = CorrectedModulator(callback.upstream, theta=0).nominal(points).T
    gain = _signed(callback, points) / np.hypot(x, y)
    angle = np.arctan2(y, x)
    design = np.c_[np.cos(angle), np.sin(angle)]
    (along, across), _, rank, _ = np.linalg.lstsq(design, gain, rcond=1e-3)
    full = math.hypot(along, across)
    level = 20 * np.log10(np.abs(gain) / full + 1e-7)
    axes.plot(np.degrees(angle), level, "o", markersize=4, label="readings", zorder=3)
    if rank == 2:
        # Graded towards the two nulls, which even steps would miss.
        near = np.geomspace(10 ** (min(level.min(), -60) / 20), np.pi / 2, 80)
        off = np.concatenate([-near, near, np.pi - near, np.pi + near])
        where = np.angle(np.exp(1j * (math.atan2(across, along) + np.pi / 2 + off)))
        order = np.argsort(where)
        curve = 20 * np.log10(np.abs(np.sin(off)))
        axes.plot(np.degrees(where[order]), curve[order], linewidth=1, label="fitted cosine")


def _powers(callback: Estimator, axes: Axes) -> None:
    axes.set(xlabel="Reading", ylabel="Amplified power (µW)")
    axes.locator_params(axis="x", integer=True)
    labels = {"carrier": "attenuated carrier", "am": "AM", "pm": "PM", "both": "carrier and PM"}
    labels["background"] = "background"
    points = _points(callback, "power_meter", *labels)
    for (step, label), marker in zip(labels.items(), "s^vDx", strict=True):
        found = [
            (n, 1e6 * p["power_meter_power"]) for n, p in enumerate(points, 1) if p["step"] == step
        ]
        if found:
            axes.plot(*np.transpose(found), marker, label=label)


def _probe_lines(callback: Any, axes: Axes) -> None:
    axes.set(xlabel="Frequency (kHz)", ylabel="Detected (dB re the beat)")
    point = _points(callback, "digitizer", "probe")[-1]
    record, rate = np.asarray(point["digitizer_a"], float), point["digitizer_sample_rate"]
    beat = abs(point["synthesizer_frequency"] - callback.ours["carrier_frequency"])
    lines = beat + point["audio_frequency"] * np.array([-1, 0, 1])
    levels, window = callback.lines(point), np.blackman(len(record))
    spectrum = np.abs(np.fft.rfft((record - record.mean()) * window)) * 2 / window.sum()
    frequency = np.fft.rfftfreq(len(record), 1 / rate)
    near = np.abs(frequency - beat) < 1.5 * point["audio_frequency"]
    axes.plot(frequency[near] / 1e3, 20 * np.log10(spectrum[near] / levels[1]), linewidth=0.5)
    axes.plot(lines / 1e3, 20 * np.log10(levels / levels[1]), "o", markersize=4)


def _probe_index(callback: Any, axes: Axes) -> None:
    axes.set(xlabel="Record", ylabel="Peak index (mrad)")
    axes.locator_params(axis="x", integer=True)
    axes.ticklabel_format(axis="y", useOffset=False)
    lower, beat, upper = np.transpose(
        [callback.lines(p) for p in _points(callback, "digitizer", "probe")]
    )
    index = 1e3 * (lower + upper) / beat
    axes.plot(range(1, len(index) + 1), index, "o", markersize=4, label="sum of sidebands")
    found, frame = _so_far(callback), CorrectedModulator(callback.upstream)
    peak = 1e3 * found.gain.value * frame.working
    axes.axhline(peak, color="C1", linewidth=1, label="result")


def _frame(callback: Estimator, axes: Axes) -> None:
    axes.set(xlabel="x (relative)", ylabel="y (relative)")
    axes.set_aspect("equal", adjustable="datalim")
    axes.plot(*_CIRCLE, color="grey", linewidth=0.5)
    points = _points(callback, "lockin", "channel")
    design = channel_design(CorrectedModulator(callback.upstream).nominal(points), on_q(points))
    raw = channel_matrix([*fit_phasors(design, detector_phasors(callback, points)).parameters])
    seen = np.array(callback.upstream["detector"].matrix()) @ raw
    seen /= np.linalg.norm(seen, axis=0).mean()
    frames = [("before R(θ)", "--", seen)]
    with contextlib.suppress(*_TOO_EARLY):
        turned = np.array(iq.rotation(_so_far(callback).theta.value)) @ seen
        sign = np.sign(np.trace(turned))  # which the lock-in leaves open, and θ has settled
        frames = [("before R(θ)", "--", sign * seen), ("after R(θ)", "-", sign * turned)]
    for when, style, matrix in frames:
        for index, name in enumerate(("AM", "PM")):
            x, y = matrix[:, index]
            axes.plot([0, x], [0, y], f"C{index}o{style}", markevery=[1], label=f"{name} {when}")


def _response(channel: str, name: str, own: int) -> Callable[[Estimator, Axes], None]:
    def panel(callback: Estimator, axes: Axes) -> None:
        axes.set(xlabel="Peak φ (mrad) or α (10⁻³)", ylabel=f"{name} (mV peak)")
        points = _points(callback, "digitizer", "response")
        gain = depth_in_force(callback.upstream).gain.value
        depth = 1e3 * gain * CorrectedModulator(callback.upstream).nominal(points)
        phasors = np.array([tone_phasor(point, channel) for point in points])
        volts = 1e3 * (phasors * np.exp(-1j * common_phase(phasors))).real
        volts *= np.copysign(1, volts @ depth[:, own])
        for index, label in enumerate(("pure AM", "pure PM")):
            chosen = np.abs(depth).argmax(axis=1) == index
            axes.plot(depth[chosen, index], volts[chosen], "o-", markersize=4, label=label)

    return panel


PLOTS: dict[str, tuple[Callable[[Any, Axes], None], ...]] = {
    "detector": (_ellipse, _roundness),
    "modulator": (_lo_null, _modulator_roundness),
    "linearity": (_transfer, _compression),
    "pump_phase": (_null_curve,),
    "power_ratio": (_powers,),
    "probe_tone": (_probe_lines, _probe_index),
    "detector_phase": (_frame,),
    "system": (_response("a", "Phase detector", 1), _response("b", "AM detector", 0)),
}
