"""The balance of a bridge: the attenuation and phase at which its arm cancels the carrier."""

import cmath

import numpy as np

from ampm_bluesky.analysis.checks import Change, check_residual
from ampm_bluesky.analysis.results.response import BalanceResult
from ampm_bluesky.analysis.stage import StageCallback
from ampm_bluesky.errors import MeasurementError
from ampm_bluesky.uncertainty.ledger import Ledger
from ampm_bluesky.units import amplitude_db, amplitude_ratio

BALANCE_PORTS = ("bridge_i1", "bridge_q1")
PROBES = 3


def arm(attenuation: float, phase: float) -> complex:
    """The arm's transmission. The detector's dc outputs are linear in its two parts."""
    return cmath.rect(amplitude_ratio(-attenuation), phase)


def arm_settings(transmission: complex) -> tuple[float, float]:
    return -amplitude_db(abs(transmission)), cmath.phase(transmission)


class BalanceCallback(StageCallback[BalanceResult]):
    stage = "balance"
    title = "Balance of the bridge"
    result_type = BalanceResult
    command = "measure"

    def null(self, gain: str) -> tuple[complex, complex]:
        """The arm's latest transmission at that gain, and the one that would cancel the carrier.

        The dc outputs are (I, Q) = J·(t − t₀) in volts, with the transmission t as a real 2-vector.
        The first readings at each gain give the 2×2 slope J, and the last t₀ = t − J⁻¹(I, Q).
        The paper's "Application to the bridge (interferometric) instruments" has no procedure.
        """
        points = self.points("voltmeter", gain)
        volts = np.reshape([point["voltmeter_voltage"] for point in points], (-1, 2))  # I and Q
        arms = np.array([arm(p["bridge_attenuation"], p["bridge_phase"]) for p in points[::2]])
        steps, changes = arms[1:PROBES] - arms[0], volts[1:PROBES] - volts[0]
        slope = (np.linalg.pinv(np.c_[steps.real, steps.imag]) @ changes).T
        # An I-Q detector turns the arm's plane, and hardly distorts it.
        if not np.linalg.cond(slope) < 5 or np.abs(slope).max() < 1e-4:
            raise MeasurementError(
                f"At {gain} gain, the voltmeter does not see the bridge's I and Q follow its "
                "attenuator and phase shifter.",
                "Check those two, the carrier into the bridge, the cables from bridge_i1 and "
                "bridge_q1, and that the amplifier does not saturate.",
            )
        latest = complex(arms[-1])
        return latest, latest - complex(*np.linalg.solve(slope, volts[-1]))

    def estimate(self, ledger: Ledger) -> BalanceResult:
        """The settings that stand, and the carrier that they leave: |t/t₀ − 1| in dB."""
        now, best = self.null("high")
        residual = check_residual(
            self,
            "carrier that the bridge leaves",
            Change(abs(now / best - 1)),
            "Let the DUT reach a steady temperature, and check the resolution of the bridge's "
            "attenuator and phase shifter.",
        )
        last = self.points("voltmeter")[-1]
        return BalanceResult(last["bridge_attenuation"], last["bridge_phase"], residual)
