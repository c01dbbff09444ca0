"""The noise measurement: records are averaged as they come, and corrected with the response."""

from collections.abc import Mapping
from typing import ClassVar, Literal

import numpy as np
from event_model import RunStart

from ampm_bluesky.analysis.calibration import Calibration
from ampm_bluesky.analysis.checks import Change
from ampm_bluesky.analysis.noise.budget import (
    OTHER,
    CommonError,
    Drift,
    density_budget,
    leaked_am,
    phase_and_jitter,
    without_crosstalk,
)
from ampm_bluesky.analysis.noise.cut_short import (
    check_records_held,
    closing_limit_db,
    unchecked_drift_u,
)
from ampm_bluesky.analysis.noise.densities import averaged_densities, less_floor
from ampm_bluesky.analysis.noise.drift import gain_drifts
from ampm_bluesky.analysis.noise.folding import slow_excess, unfold
from ampm_bluesky.analysis.noise.records import RATES, RecordAverages, digests, reduced_to_tone
from ampm_bluesky.analysis.noise.spectrum import (
    ALPHA_AND_PHI,
    S_ALPHA,
    S_PHI,
    DensityName,
    NoiseSpectrum,
)
from ampm_bluesky.analysis.noise.stored import stored_density, stored_of, stored_spur
from ampm_bluesky.analysis.reference.depth import (
    MODULATOR_NEEDS,
    MODULATOR_WANTS,
)
from ampm_bluesky.analysis.results.noise import NoiseResult, SlowExcess, as_values
from ampm_bluesky.analysis.results.response import onto
from ampm_bluesky.analysis.stage import StageCallback
from ampm_bluesky.contract.points import Point
from ampm_bluesky.errors import MeasurementError
from ampm_bluesky.notices import Code
from ampm_bluesky.uncertainty.ledger import Ledger

_UNSTEADY_DB = 1.0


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
        self._records = RecordAverages(self.response.system)
        self._latest: tuple[int, Point] = (0, {})
        self._cut_short = ""  # how the run ended, if that was not with its closing check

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
            self._records.add(point)
            self._latest = (seq_num, kept)
        return kept

    @property
    def has_spectrum(self) -> bool:
        return self._records.has("fast")

    def cut_short(self, status: str, reason: str) -> None:
        """Take the good records of a stored run that did not succeed, unless they show a change.

        Whatever it holds of its closing check is judged as it would have been.
        """
        how = {"fail": "failed", "abort": "was aborted"}.get(status, "was never finished")
        self._cut_short = f"Run {self.start_doc['uid'][:8]} {how}"
        try:
            if not self.has_spectrum:
                raise MeasurementError("It ended before it had recorded the noise.")
            self.check_drift(closing_limit_db(self.settings), "")
            check_records_held(self, self._records, status)
        except MeasurementError as error:
            why = f" Its own message: {reason}" if reason and error.cause not in reason else ""
            raise MeasurementError(
                f"{self._cut_short}, and gives no spectrum. {error.cause}{why}",
                "Measure again. `ampm runs` lists the uids of the stages before it.",
            ) from None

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

    @property
    def _floor(self) -> NoiseResult | None:
        stage = self.floor_stage
        return self.upstream[stage] if stage and stage in self.upstream else None

    def _averaged(self) -> NoiseSpectrum:
        """S_α and S_φ, with the scatter of averaging alone."""
        if not self.has_spectrum:
            raise MeasurementError("No noise has been recorded yet.", "Let it run for longer.")
        # Slow records that cannot be compared with the fast ones might hold folded noise.
        steps = RATES if self._records.has("slow") or self.evaluation == 1 else ("fast",)
        found = averaged_densities(self._records.stages(*steps), self.response)
        if len(self.response.channels) == 2:
            return found
        if self._floor:
            return less_floor(found, self._floor, self.evaluation)
        if self.floor_stage:
            self.warn(
                Code.FLOOR_INCLUDED,
                "The system's floor was not measured, so the densities include it.",
            )
        return found

    def _slow_excess(self) -> dict[DensityName, SlowExcess]:
        """Less that of the floor. It is empty where the two rates cannot be compared."""
        if self.evaluation == 1 or not self._records.has("slow"):
            return {}
        fast, slow = (averaged_densities(self._records.stages(s), self.response) for s in RATES)
        found = {}
        for name in ALPHA_AND_PHI:
            excess = slow_excess(slow, fast, name, self.response)
            if excess and self._floor:
                of_floor = stored_of(self._floor, name).slow_excess
                excess = of_floor and excess.minus(of_floor)
            if excess is None:
                return {}
            found[name] = excess
        return found

    def _warn_of_changes(self) -> None:
        if self.floor_stage and (message := self._drift_beyond(self.settings.max_drift_db)):
            self.warn(Code.GAIN_DRIFT, f"{message}, and the band is widened by that.")
        if self._cut_short:
            self.warn(
                Code.NO_CLOSING_CHECK,
                f"{self._cut_short}, so its {self._records.count} good records have NO CLOSING "
                "CHECK. The band is widened for a gain that may have drifted by up to "
                f"{closing_limit_db(self.settings):g} dB, and for the change in the noise itself.",
            )
        for ports, powers in self._records.powers.items():
            if (powers.most > powers.least * 10 ** (_UNSTEADY_DB / 10)).any():
                self.warn(
                    Code.UNSTEADY_NOISE,
                    f"The noise on {' and '.join(ports)} differs by more than {_UNSTEADY_DB:g} dB "
                    "between records. The band holds only for steady noise.",
                )

    def estimate(self, ledger: Ledger) -> NoiseResult:
        """S_α in 1/Hz and S_φ in rad²/Hz, by bin: the diagonal of K⁻¹·V·K⁻ᴴ, less the floor.

        V is the averaged spectral matrix of the outputs, and K their response. For one output
        without leakage it is S_φ = S_v/k_φ², with the k_φ of the paper's "State of the art".
        `densities.py` has the values, `folding.py` the noise from beyond the band, and `budget.py`
        their uncertainty.
        """
        averaged, response = self._averaged(), self.response
        self._warn_of_changes()
        excess = self._slow_excess()
        folding: Mapping[DensityName, list[CommonError]] = {}
        if self.floor_stage and self.evaluation > 1:  # a floor stays as the DUT's run will see it
            unfolded = unfold(averaged, excess, self._records, response)
            averaged, folding = unfolded.spectrum, unfolded.errors
            for notice in unfolded.warnings:
                self.warn(Code(notice.code), notice)
        drifts = self._drifts(averaged.frequency)
        alpha, phi = (
            density_budget(averaged, name, response, drifts[name], folding.get(name, ()))
            for name in ALPHA_AND_PHI
        )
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
        assert averaged.bins
        spurs = [stored_spur(without_crosstalk(spur, response)) for spur in averaged.spurs]
        return NoiseResult(
            system=response.system,
            calibration=Calibration(self.upstream.values()).id,
            frequency=as_values(averaged.frequency),
            lower=as_values(averaged.bins.lower),
            upper=as_values(averaged.bins.upper),
            averages=as_values(averaged.bins.averages),
            alpha=stored_density(alpha, excess.get(S_ALPHA)),
            phi=stored_density(phi, excess.get(S_PHI)),
            leaked_am=as_values(leaked_am(averaged, phi, response)),
            spurs=tuple(spur for spur in spurs if any(spur.detected)),
            phase_rms=phase_rms,
            jitter=jitter,
            records=self._records.count,
            stopped_early=self._records.count < self.parameters["planned"],
        )

    def _drifts(self, frequency: np.ndarray) -> dict[DensityName, Drift]:
        """The largest change that the checks saw. A missing one might have seen up to its limit."""
        checks = gain_drifts(self, self.response)
        seen = onto(frequency, list(checks), np.transpose([each for each, _ in checks.values()]))
        unchecked_u = 0.0
        if self._cut_short:
            unchecked_u = unchecked_drift_u(self.settings)
            changes = (abs(powers.mean_change) for powers in self._records.powers.values())
            seen = np.hypot(seen, max(changes))
        drifts = {}
        for name, by_bin in zip(ALPHA_AND_PHI, seen, strict=True):
            of_floor = None
            if self._floor and self.evaluation > 1:
                floor = stored_of(self._floor, name)
                # Where a floor did not keep its drift apart, all of its calibration stands in.
                rows = [floor.drift or np.divide(floor.calibration_u, 2)]
                (of_floor,) = onto(frequency, self._floor.frequency, rows)
            drifts[name] = Drift(by_bin, unchecked_u, of_floor)
        return drifts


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
