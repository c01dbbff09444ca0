"""The noise measurement: records are averaged as they come, and corrected with the response."""

import itertools
from collections.abc import Iterator
from typing import ClassVar, Literal

import numpy as np
from event_model import RunStart

from ampm_bluesky.analysis.calibration import Calibration
from ampm_bluesky.analysis.checks import Change
from ampm_bluesky.analysis.noise.budget import (
    OTHER,
    density_budget,
    leaked_am,
    phase_and_jitter,
    without_crosstalk,
)
from ampm_bluesky.analysis.noise.densities import less_floor, one_channel, two_channels
from ampm_bluesky.analysis.noise.drift import gain_drifts
from ampm_bluesky.analysis.noise.records import digests, ports_of, record_of, reduced_to_tone
from ampm_bluesky.analysis.noise.spectrum import S_ALPHA, S_PHI, NoiseSpectrum
from ampm_bluesky.analysis.noise.stored import stored_density, stored_spur
from ampm_bluesky.analysis.noise.sweep import FLAT_BAND
from ampm_bluesky.analysis.reference.depth import (
    MODULATOR_NEEDS,
    MODULATOR_WANTS,
)
from ampm_bluesky.analysis.results.noise import NoiseResult, as_values
from ampm_bluesky.analysis.results.response import CHANNELS, Ports, onto
from ampm_bluesky.analysis.stage import StageCallback
from ampm_bluesky.contract.points import Point
from ampm_bluesky.errors import MeasurementError
from ampm_bluesky.notices import Code
from ampm_bluesky.theory.spectra.averaging import Averager
from ampm_bluesky.theory.spectra.fine_spectrum import FineSpectrum
from ampm_bluesky.uncertainty.ledger import Ledger

RATES = ("fast", "slow")  # the steps that record noise
_SLOW_EVERY = 6
_UNSTEADY_DB = 1.0


def schedule(system: str, records: int) -> Iterator[tuple[str, Ports]]:
    """The step and the outputs of each record, in an order that can end at any time."""
    channels = CHANNELS[system]
    pairs = list(itertools.product(*channels)) if len(channels) == 2 else list(channels)
    first_round = list(dict.fromkeys([*channels, *pairs]))  # with each of two channels alone
    for count in range(records):
        for step in RATES if count % _SLOW_EVERY == 0 else ("fast",):
            for ports in first_round if count == 0 else pairs:
                yield step, ports


class NoiseCallback(StageCallback[NoiseResult]):
    """`result()` may be called while the run goes on, once `has_spectrum` is true."""

    stage = "noise"
    title = "Noise of the DUT"
    result_type = NoiseResult
    command = "measure"
    response_stage: ClassVar[Literal["response", "bridge_response"]] = "response"
    floor_stage: ClassVar[Literal["floor", "bridge_floor"] | None] = "floor"  # None in a floor
    needs = (*MODULATOR_NEEDS, "system", "response")
    wants: ClassVar[tuple[str, ...]] = (*MODULATOR_WANTS, "floor")

    def start(self, doc: RunStart) -> None:
        super().start(doc)
        self.response = self.upstream[self.response_stage]
        self._averagers: dict[tuple[Ports, str, float], Averager] = {}
        # The least and the most power that a fast record had, on each of the two outputs.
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
        kept = digests(point)
        kept["step"], kept["digitizer_status"] = point["step"], point["digitizer_status"]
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

    def _averaged(self) -> NoiseSpectrum:
        """S_α and S_φ, with the scatter of averaging alone."""
        if not self.has_spectrum:
            raise MeasurementError("No noise has been recorded yet.", "Let it run for longer.")
        stages: dict[Ports, list[FineSpectrum]] = {}
        for (ports, *_), averager in self._averagers.items():
            stages.setdefault(ports, []).extend(averager.stages())
        if len(self.response.channels) == 2:
            return two_channels(stages, self.response)
        found = one_channel(stages, self.response)
        if self.floor_stage and self.floor_stage in self.upstream:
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
        """S_α in 1/Hz and S_φ in rad²/Hz, by bin: the diagonal of K⁻¹·V·K⁻ᴴ, less the floor.

        V is the averaged spectral matrix of the outputs, and K their response. For one output
        without leakage it is S_φ = S_v/k_φ², with the k_φ of the paper's "State of the art".
        `densities.py` has the values, and `budget.py` their uncertainty.
        """
        averaged, response = self._averaged(), self.response
        assert averaged.bins
        self._warn_of_changes()
        drift = self._drift_at(averaged.frequency)
        alpha = density_budget(averaged, S_ALPHA, response, drift)
        phi = density_budget(averaged, S_PHI, response, drift)
        for name, budget in ((S_ALPHA, alpha), (S_PHI, phi)):
            if budget.crosstalk_limited:
                self.warn(
                    Code.CROSSTALK_LIMITED,
                    f"{name.label} is limited by what the correction leaves of "
                    f"{OTHER[name].label}. If the response was swept with a noisy DUT, sweep it "
                    "with a quiet one (--new-response).",
                )
        carrier_hz = self.ours["carrier_frequency"]
        phase_rms, jitter = phase_and_jitter(ledger, averaged, phi, response, carrier_hz)
        spurs = [stored_spur(without_crosstalk(spur, response)) for spur in averaged.spurs]
        return NoiseResult(
            system=response.system,
            calibration=Calibration(self.upstream.values()).id,
            frequency=as_values(averaged.frequency),
            lower=as_values(averaged.bins.lower),
            upper=as_values(averaged.bins.upper),
            averages=as_values(averaged.bins.averages),
            alpha=stored_density(alpha),
            phi=stored_density(phi),
            leaked_am=as_values(leaked_am(averaged, phi, response)),
            spurs=tuple(spur for spur in spurs if any(spur.detected)),
            phase_rms=phase_rms,
            jitter=jitter,
            records=self.records,
            stopped_early=self.records < self.parameters["planned"],
        )

    def _drift_at(self, frequency: np.ndarray) -> np.ndarray:
        """The largest relative change of gain that the checks saw, as (α or φ, frequency)."""
        drifts = gain_drifts(self, self.response)
        return onto(frequency, list(drifts), np.transpose([each for each, _ in drifts.values()]))


class FloorCallback(NoiseCallback):
    stage = "floor"
    title = "Floor of the system"
    floor_stage = None
    wants = MODULATOR_WANTS


class BridgeNoiseCallback(NoiseCallback):
    stage = "bridge_noise"
    title = "Noise of the DUT in the bridge"
    response_stage = "bridge_response"
    floor_stage: ClassVar[Literal["bridge_floor"] | None] = "bridge_floor"
    needs = (*MODULATOR_NEEDS, "balance", "bridge_response")
    wants: ClassVar[tuple[str, ...]] = (*MODULATOR_WANTS, "bridge_floor")


class BridgeFloorCallback(BridgeNoiseCallback):
    stage = "bridge_floor"
    title = "Floor of the bridge"
    floor_stage = None
    wants = MODULATOR_WANTS
