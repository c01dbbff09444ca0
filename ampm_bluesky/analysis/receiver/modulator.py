"""The LO null, ψ, ε and the skew of the I-Q modulator, from the receiver.

The paper reads the two arms on an I-Q detector. Here the carrier is the phase reference. A drive on
one arm gives a modulation along that arm's own axis, which `reference/beats.py` reads:

    I:  index ∝ 1,      axis = θ
    Q:  index ∝ 1 + ε,  axis = θ + π/2 + ψ

Each axis is open by π. A drive on both arms lies between them, which settles their relative sign,
and the inequality of its two sidebands gives the skew. The angles are in rad.
"""

import cmath
import math

import GTC
import numpy as np

from ampm_bluesky.analysis.causes.harmonics import assumed_harmonics
from ampm_bluesky.analysis.checks import Change, check_residual
from ampm_bluesky.analysis.primary.channel import check_plausible
from ampm_bluesky.analysis.primary.lo_null import null_bias
from ampm_bluesky.analysis.readings import drives
from ampm_bluesky.analysis.reference import beats
from ampm_bluesky.analysis.results.primary import ModulatorResult
from ampm_bluesky.analysis.results.receiver import ReceiverNotes
from ampm_bluesky.analysis.stage import BY_RECEIVER, StageCallback
from ampm_bluesky.contract.points import Point
from ampm_bluesky.errors import MeasurementError
from ampm_bluesky.theory import iq
from ampm_bluesky.theory.heterodyne import band_power
from ampm_bluesky.theory.iq import Real
from ampm_bluesky.uncertainty.ledger import Ledger

_MOST_NOISE = 0.03  # of a sideband


def lo_offset(carrier_frequency: float, point: Point) -> float:
    """What to add to the LO's setting, in Hz, from a record with the LO below the carrier."""
    return beats.beat_of(point).frequency - (carrier_frequency - point["receiver_frequency"])


class ReceiverModulatorCallback(StageCallback[ModulatorResult]):
    stage = "modulator"
    by = BY_RECEIVER
    title = "Modulator: ψ and ε, by the receiver"
    result_type = ModulatorResult

    def rough_theta(self) -> float:
        """θ from the I arm, with its sign as if the record began at the top of the tone."""
        beat = beats.beat_of(beats.last_record(self, "i_below"))
        axis = cmath.phase(beat.upper * beat.lower) / 2
        return iq.wrap(axis if (beat.upper * cmath.exp(-1j * axis)).real > 0 else axis + math.pi)

    def _power(self, point: Point, tones_away: int) -> float:
        """Of the leakage or of a sideband, in V², with the carrier path off."""
        beat, tone = (
            beats.beat_of(beats.last_record(self, "i_found")).frequency,
            point["audio_frequency"],
        )
        record, rate = point["digitizer_b"], point["digitizer_sample_rate"]
        return band_power(record, rate, beat + tones_away * tone, min(tone / 3, 60.0))

    def bias(self, ledger: Ledger | None = None) -> iq.Vector[Real]:
        """The dc that nulls the LO, in V. It is zero where the bench cannot null it."""
        if not (points := self.points("digitizer", "null")):
            return 0.0, 0.0
        power = np.array([self._power(point, 0) for point in points])
        return null_bias(ledger or Ledger(""), points, power, "digitizer")

    def _leakage_db(self) -> float | None:
        if not (points := self.points("digitizer", "leakage")):
            return None
        ratio = math.sqrt(self._power(points[-1], 0) / (2 * self._power(points[-1], 1)))
        # Halfway to the sideband there is only noise, and the reading holds as much.
        record, rate, tone = (
            points[-1]["digitizer_b"],
            points[-1]["digitizer_sample_rate"],
            self.settings.tone_frequency,
        )
        beat = beats.beat_of(beats.last_record(self, "i_found")).frequency
        floor = band_power(record, rate, beat + tone / 2, min(tone / 3, 60.0))
        allowance = math.sqrt(floor / self._power(points[-1], 1))
        remedy = "Check for drift, and that the carrier path switch really opens."
        what = "modulator's LO leakage after the null"
        return check_residual(self, what, Change(ratio, allowance=allowance), remedy)

    def _arm(self, ledger: Ledger, arm: str, if_phase: Real, near: float) -> iq.Vector[Real]:
        """One arm's (α, φ) for each volt, but for the IF's gain, on the axis nearest `near`."""
        point = beats.last_record(self, f"{arm}_below")
        if beats.noise_of(beats.beat_of(point)) > _MOST_NOISE:
            raise MeasurementError(
                f"The receiver sees no sidebands from the modulator's {arm.upper()} arm.",
                "Check that drive's cable, the modulator's pump, and its way to the coupler.",
            )
        lines = beats.read(self, ledger, f"{arm}_below")
        axis = near + iq.wrap(lines.phase - if_phase - 2 * near) / 2
        per_volt = GTC.exp(lines.log_level) / float(np.abs(drives([point])).max())
        return beats.undistorted(per_volt, axis, beats.distortion(self, ledger, point))

    def estimate(self, ledger: Ledger) -> ModulatorResult:
        below, above = (beats.read(self, ledger, step) for step in ("both_below", "both_above"))
        if_phase, imbalance = beats.from_both_sides(below, above)
        rough = self.rough_theta()
        of_i = self._arm(ledger, "i", if_phase, rough)
        of_q = self._arm(ledger, "q", if_phase, rough + math.pi / 2)
        psi, epsilon, theta = iq.modulator_errors(iq.transpose((of_i, of_q)))

        both = beats.last_record(self, "both_below")
        ((drive_i, drive_q),) = drives([both]).tolist()
        ratio = (1 + GTC.value(epsilon)) * drive_q / drive_i
        expected = GTC.value(theta) + cmath.phase(1 + 1j * cmath.rect(ratio, GTC.value(psi)))
        mirrored = math.cos(below.phase.x - if_phase.x - 2 * expected) < 0
        suspects = "the I and Q drives are swapped, or one of them is inverted"
        check_plausible(
            "I-Q modulator", math.pi if mirrored else GTC.value(psi), GTC.value(epsilon), suspects
        )
        lag = both["audio_phase_q"] - beats.skew_of(imbalance, ratio, GTC.value(psi))

        bias_i, bias_q = self.bias(ledger)
        first = beats.last_record(self, "i_below")
        notes = ReceiverNotes(
            lo_offset(self.ours["carrier_frequency"], both),
            GTC.value(theta),
            takes_dc=self.parameters["takes_dc"],
            nulled=bool(self.points("digitizer", "null")),
            arms=(beats.level_mark(first), beats.level_mark(beats.last_record(self, "q_below"))),
        )
        return ModulatorResult(
            psi=ledger.quantity(psi, "rad"),
            epsilon=ledger.quantity(epsilon, "1"),
            bias_i=ledger.quantity(bias_i, "V"),
            bias_q=ledger.quantity(bias_q, "V"),
            amplitude=abs(first["audio_amplitude_i"]),
            leakage_db=self._leakage_db(),
            image_db=None,
            skew=ledger.quantity(lag / (math.tau * self.settings.tone_frequency), "s"),
            harmonics=assumed_harmonics(self.settings),
            receiver=notes,
        )
