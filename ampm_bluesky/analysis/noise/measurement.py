"""The noise measurement: records are averaged as they come, and corrected with the response."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np

from ampm_bluesky.analysis.calibration import Calibration
from ampm_bluesky.analysis.checks import Change
from ampm_bluesky.analysis.noise.densities import Densities, less_floor, one_channel, two_channels
from ampm_bluesky.analysis.noise.drift import gain_drifts
from ampm_bluesky.analysis.noise.response import (
    FLAT_BAND,
    digests,
    nested,
    ports_of,
    record_of,
    reduced_to_tone,
)
from ampm_bluesky.analysis.reference.depth import (
    MODULATOR_NEEDS,
    MODULATOR_WANTS,
)
from ampm_bluesky.analysis.results.noise import Density, NoiseResult, NoiseSpur
from ampm_bluesky.analysis.results.response import CHANNELS, Ports, ResponseResult, onto
from ampm_bluesky.analysis.stage import StageCallback
from ampm_bluesky.contract.points import Point
from ampm_bluesky.errors import MeasurementError
from ampm_bluesky.notices import Code
from ampm_bluesky.theory.spectra.averaging import Averager
from ampm_bluesky.theory.spectra.fine_spectrum import FineSpectrum
from ampm_bluesky.theory.spectra.log_bins import RESOLVED_ABOVE
from ampm_bluesky.uncertainty.basis import assumed
from ampm_bluesky.uncertainty.ledger import Ledger
from ampm_bluesky.uncertainty.quantity import Quantity

RATES = ("fast", "slow")  # the steps that record noise
_SLOW_EVERY = 6
_UNSTEADY_DB = 1.0
_K95 = 1.96


def schedule(system: str, records: int) -> Iterator[tuple[str, Ports]]:
    """The step and the outputs of each record, in an order that can end at any time."""
    channels = CHANNELS[system]
    pairs = list(itertools.product(*channels)) if len(channels) == 2 else list(channels)
    for count in range(records):
        for step in ("fast",) if count % _SLOW_EVERY else RATES:
            for ports in pairs if count else dict.fromkeys([*channels, *pairs]):
                yield step, ports


class NoiseCallback(StageCallback[NoiseResult]):
    """`result()` may be called while the run goes on, once `has_spectrum` is true."""

    stage = "noise"
    title = "Noise of the DUT"
    result_type = NoiseResult
    command = "measure"
    response_stage: ClassVar[str] = "response"
    floor_stage: ClassVar[str] = "floor"  # empty in a floor's own stage
    needs = (*MODULATOR_NEEDS, "system", "response")
    wants: ClassVar[tuple[str, ...]] = (*MODULATOR_WANTS, "floor")

    def start(self, doc: Any) -> None:
        super().start(doc)
        self.response: ResponseResult = self.upstream[self.response_stage]
        self._averagers: dict[tuple[Ports, str, float], Averager] = {}
        self._extremes: dict[Ports, tuple[np.ndarray, np.ndarray]] = {}
        self._latest: tuple[int, Point] = (0, {})
        self.records = 0

    def keep(self, instrument: str, seq_num: int, point: Point) -> Point:
        if instrument != "digitizer":
            return point
        if point["step"] not in RATES:
            return reduced_to_tone(point)
        if seq_num == self._latest[0]:
            return self._latest[1]  # taken again after a pause, and in the average already
        kept = {key: point[key] for key in ("step", "digitizer_status")} | digests(point)
        if point["digitizer_status"] == "ok":
            self._average(point)
            self._latest = (seq_num, kept)
        return kept

    def _average(self, point: Point) -> None:
        key = ports, step, rate = ports_of(point), point["step"], point["digitizer_sample_rate"]
        if key not in self._averagers:
            self._averagers[key] = Averager(rate, bandwidth=FLAT_BAND)
        record = record_of(point)
        self._averagers[key].add_record(record)
        self.records += 1
        if step == "fast":
            power = np.diff(record).var(axis=1)  # differences, which slow wander does not reach
            least, most = self._extremes.get(ports, (power, power))
            self._extremes[ports] = np.minimum(least, power), np.maximum(most, power)

    @property
    def has_spectrum(self) -> bool:
        wanted = {ports for _, ports in schedule(self.response.system, 1)}
        return wanted <= self._extremes.keys()

    def check_drift(self, limit_db: float, remedy: str) -> None:
        """Raise if the system is no longer the one that was calibrated."""
        if message := self._drift_beyond(limit_db):
            raise MeasurementError(f"{message}.", remedy)

    def _drift_beyond(self, limit_db: float) -> str:
        for frequency, (drift, explained) in gain_drifts(self, self.response).items():
            q = int(np.argmax(drift - explained))
            if Change(drift[q], allowance=explained[q]).gain_beyond(limit_db):
                return (
                    f"The gain for {'αφ'[q]} at {frequency:g} Hz, or the carrier's level, is "
                    f"{drift[q]:.2%} from the calibration, beyond the limit of {limit_db:g} dB"
                )
        return ""

    def _densities(self) -> Densities:
        if not self.has_spectrum:
            raise MeasurementError("No noise has been recorded yet.", "Let it run for longer.")
        stages: dict[Ports, list[FineSpectrum]] = {}
        for (ports, *_), averager in self._averagers.items():
            stages.setdefault(ports, []).extend(averager.stages())
        if len(self.response.channels) == 2:
            return two_channels(stages, self.response)
        found = one_channel(stages, self.response)
        if self.floor_stage in self.upstream:
            return less_floor(found, self.upstream[self.floor_stage])
        if self.floor_stage:
            self.warn(
                Code.FLOOR_INCLUDED,
                "The system's floor was not measured, so the densities include it.",
            )
        return found

    def _warn_of_changes(self) -> None:
        if self.floor_stage and (message := self._drift_beyond(self.settings.max_drift_db)):
            self.warn(Code.GAIN_DRIFT, f"{message}, and the band is widened by that.")
        for ports, (least, most) in self._extremes.items():
            if (most > least * 10 ** (_UNSTEADY_DB / 10)).any():
                self.warn(
                    Code.UNSTEADY_NOISE,
                    f"The noise on {' and '.join(ports)} differs by more than {_UNSTEADY_DB:g} dB "
                    "between records. The band holds only for steady noise.",
                )

    def estimate(self, ledger: Ledger) -> NoiseResult:
        found, response = self._densities(), self.response
        self._warn_of_changes()
        frequency, lower, upper, averages = found.bins
        size = np.abs(found.value)
        drifts = gain_drifts(self, self.response)
        drift = onto(frequency, list(drifts), np.transpose([each for each, _ in drifts.values()]))
        # Amplitude errors count twice in a density.
        gain_u = 2 * np.hypot(response.between(response.shape_u, frequency), drift)
        crosstalk = response.between(response.crosstalk_u, frequency)
        left = crosstalk**2 * size[::-1]
        mixed = left + 2 * crosstalk * found.shared
        assumed_gain = 2 * response.between(response.assumed_shape_u, frequency) * size
        assumed_mixed = (
            mixed * response.between(response.assumed_crosstalk_u, frequency) / crosstalk
        )
        densities = []
        for q, scale in enumerate((response.k_alpha, response.k_phi)):
            relative = np.hypot(gain_u[q], 2 * scale.u / scale.value)
            expanded = np.hypot(_K95 * gain_u[q], 2 * scale.expanded / scale.value)
            widening = np.hypot(expanded * size[q], _K95 * mixed[q])
            u = np.linalg.norm([found.u[q], relative * size[q], mixed[q]], axis=0)
            assumed_scale = 2 * scale.u / scale.value * math.sqrt(scale.assumed_share) * size[q]
            assumed_u = np.linalg.norm([assumed_scale, assumed_gain[q], assumed_mixed[q]], axis=0)
            densities.append(
                Density(
                    value=nested(found.value[q]),
                    u=nested(u),
                    low=nested(found.value[q] - np.hypot(found.below[q], widening)),
                    high=nested(found.value[q] + np.hypot(found.above[q], widening)),
                    calibration_u=nested(relative),
                    averaging_floor=nested(found.averaging_floor[q]),
                    crosstalk=nested(mixed[q]),
                    floor=() if found.floor is None else nested(found.floor[q]),
                    channels=tuple(nested(alone[q]) for alone in found.channels),
                    assumed_share=nested((assumed_u / u) ** 2),
                )
            )
        swamped = (mixed > 0.25 * size) & (left > found.averaging_floor)
        for q in np.flatnonzero(swamped.mean(axis=1) > 0.2).tolist():
            self.warn(
                Code.CROSSTALK_LIMITED,
                f"S_{'αφ'[q]} is limited by what the correction leaves of S_{'φα'[q]}. If the "
                "response was swept with a noisy DUT, sweep it with a quiet one (--new-response).",
            )
        leaked = left[1]
        if response.system == "mixer":
            to_alpha, to_phi = np.abs(response.at(frequency)[:, 0]).T
            leaked = leaked + (to_alpha / to_phi) ** 2 * size[0]
        phase_rms, jitter = self._integrals(
            ledger, found, gain_u[1] * size[1], mixed[1], assumed_gain[1] + assumed_mixed[1]
        )
        spurs = map(self._without_crosstalk, found.spurs)
        return NoiseResult(
            system=response.system,
            calibration=Calibration(self.upstream.values()).id,
            frequency=nested(frequency),
            lower=nested(lower),
            upper=nested(upper),
            averages=nested(averages),
            alpha=densities[0],
            phi=densities[1],
            leaked_am=nested(leaked),
            spurs=tuple(spur for spur in spurs if any(spur.detected)),
            phase_rms=phase_rms,
            jitter=jitter,
            records=self.records,
            stopped_early=self.records < self.parameters["planned"],
        )

    def _without_crosstalk(self, spur: NoiseSpur) -> NoiseSpur:
        """A strong PM spur must not be listed as a weak AM one too, nor the reverse."""
        crosstalk = self.response.between(self.response.crosstalk_u, spur.frequency)
        own = np.array(spur.power) > (4 * crosstalk) ** 2 * spur.power[::-1]
        return replace(spur, detected=nested(own & spur.detected))

    def _integrals(
        self,
        ledger: Ledger,
        found: Densities,
        of_gain: np.ndarray,
        crosstalk: np.ndarray,
        of_defaults: np.ndarray,
    ) -> tuple[Quantity | None, Quantity | None]:
        """The rms phase and the jitter. Its neighbours stand in for a bin that spurs filled.

        The arrays are uncertainties of S_φ by bin. `of_defaults` is part of the other two.
        """
        _, lower, upper, _ = found.bins
        widths = np.diff([lower[0], *(upper[:-1] + lower[1:]) / 2, upper[-1]])
        square = float(widths @ found.value[1])
        blur = math.hypot(*(widths * found.averaging_floor[1]), widths @ crosstalk)
        if square <= RESOLVED_ABOVE * blur:
            return None, None
        whole, part = widths @ (of_gain + crosstalk), widths @ of_defaults
        origin = assumed(*self.response.assumed_settings)
        total = square + ledger.error("flatness and purity of the modulator", part, origin)
        total += ledger.error("response and drift", math.sqrt(max(whole**2 - part**2, 0.0)))
        total += ledger.error("averaging", math.hypot(*(widths * found.u[1])), kind="A")
        phase = total**0.5 * self.response.k_phi.value / ledger.load(self.response.k_phi)
        jitter = phase / (2 * math.pi * self.ours["carrier_frequency"])
        return ledger.quantity(phase, "rad"), ledger.quantity(jitter, "s")


class FloorCallback(NoiseCallback):
    stage = "floor"
    title = "Floor of the system"
    floor_stage = ""
    wants = MODULATOR_WANTS


class BridgeNoiseCallback(NoiseCallback):
    stage = "bridge_noise"
    title = "Noise of the DUT in the bridge"
    response_stage, floor_stage = "bridge_response", "bridge_floor"
    needs = (*MODULATOR_NEEDS, "balance", "bridge_response")
    wants: ClassVar[tuple[str, ...]] = (*MODULATOR_WANTS, "bridge_floor")


class BridgeFloorCallback(BridgeNoiseCallback):
    stage = "bridge_floor"
    title = "Floor of the bridge"
    floor_stage = ""
    wants = MODULATOR_WANTS
