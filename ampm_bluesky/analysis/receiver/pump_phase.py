"""The phase θ of the modulator's pump, from the axis of its PM on the receiver.

The paper nulls the AM on a power detector. Here the modulator is driven for PM by the rough θ of
its own stage, and the receiver reads the axis χ of what comes out. For drives that give (x, y) in
that frame,

    θ = rough + χ − atan2(y, x),      in rad

Near PM, neither the receiver's compression nor the LO's phase noise moves χ. The axis is open by π,
which is the sign of α and φ together. A dc step of AM settles it, by raising the beat. Without dc,
θ is known only modulo π, and no noise density or gain depends on that.
"""

import math

import GTC
import numpy as np

from ampm_bluesky.analysis.causes import switches
from ampm_bluesky.analysis.checks import Change, check_residual
from ampm_bluesky.analysis.readings import drives
from ampm_bluesky.analysis.reference import beats
from ampm_bluesky.analysis.reference.corrected_modulator import CorrectedModulator
from ampm_bluesky.analysis.results.primary import PumpPhaseResult
from ampm_bluesky.analysis.stage import BY_RECEIVER, StageCallback
from ampm_bluesky.errors import MeasurementError
from ampm_bluesky.theory import iq
from ampm_bluesky.uncertainty.ledger import Ledger
from ampm_bluesky.units import amplitude_db, amplitude_ratio


class ReceiverPumpPhaseCallback(StageCallback[PumpPhaseResult]):
    stage = "pump_phase"
    by = BY_RECEIVER
    title = "Pump phase θ, by the receiver"
    result_type = PumpPhaseResult
    needs = ("modulator",)
    wants = ("linearity",)

    @property
    def rough(self) -> float:
        notes = self.upstream["modulator"].receiver
        assert notes is not None
        return notes.theta

    def _half_turn(self, index: float) -> float | None:
        """π if the dc step towards +x lowered the beat, and None if there was no such step."""
        if not self.points("digitizer", "up_below"):
            return None
        up, down = (
            beats.beat_of(beats.last_record(self, s)).volts for s in ("up_below", "down_below")
        )
        # Each step is half of the peak drive that gave the `index`.
        seen = (up / down - 1) / index
        if not 0.3 < abs(seen) < 3:
            raise MeasurementError(
                f"A dc step moves the receiver's beat by {abs(seen):.2g} times what the tone "
                "predicts, so θ is open by π.",
                "Check that the drives pass dc, and that the carrier and the LO are steady.",
            )
        return 0.0 if seen > 0 else math.pi

    def estimate(self, ledger: Ledger) -> PumpPhaseResult:
        settings, point = self.settings, beats.last_record(self, "pm_below")
        below, above = (beats.read(self, ledger, step) for step in ("pm_below", "pm_above"))
        if_phase, imbalance = beats.from_both_sides(below, above)
        axis = math.pi / 2 + iq.wrap(below.phase - if_phase - math.pi) / 2
        frame = CorrectedModulator(self.upstream, ledger, theta=self.rough)
        x, y = frame.envelope(*drives([point])[0].tolist())

        spurious = amplitude_ratio(settings.receiver_spurious_db) / math.sqrt(2)
        origin = settings.origin("receiver_spurious_db")
        null_error = ledger.systematic("receiver's spurious products, phase", spurious, origin)
        theta = self.rough + axis - GTC.atan2(y, x) + null_error
        theta += switches.relay_phase_error(settings, ledger)

        # The skew leaves AM in quadrature with the tone, which is half of ln|u/l|.
        (rounded, _), skew = frame.phasors([point])[0], self.upstream["modulator"].skew
        skew_u = math.pi * settings.tone_frequency * (skew.u if skew else 0.0)
        noise = math.hypot(imbalance.u / 2, skew_u)
        quadrature = Change(imbalance.x / 2, noise, abs(rounded.imag) / frame.working)
        what = "AM that the receiver sees in the pure PM"
        check_residual(self, what, quadrature, "The drives' skew has moved: calibrate again.")

        index = 2 * math.exp(below.log_level.x)
        half_turn = self._half_turn(index)
        hidden = math.sqrt(2) * math.hypot(null_error.u, axis.u)
        return PumpPhaseResult(
            theta=ledger.quantity(iq.wrap(theta + (half_turn or 0.0)), "rad"),
            video=index * beats.beat_of(point).volts,
            residual_am_db=amplitude_db(float(np.hypot(quadrature.size, hidden))),
            detected_am_db=amplitude_db(quadrature.size),
            hidden_am=hidden,
            modulo_pi=half_turn is None,
        )
