"""What a later look at the bench found of a calibration."""

from dataclasses import dataclass, field

from ampm_bluesky.analysis.results.base import INTERNAL, Result


@dataclass(frozen=True)
class Doubt:
    """By how much each part of a calibration may be off now, as standard uncertainties."""

    depth: float = 0.0  # relative, as are the next two
    k_phi: float = 0.0
    k_alpha: float = 0.0
    leak: float = 0.0  # of k_leak, against k_φ
    theta: float = 0.0  # the modulator's, rad
    detector_theta: float = 0.0  # rad
    imbalance: float = 0.0  # ψ in rad, and ε, of the modulator and of the detector


@dataclass(frozen=True)
class VerificationResult(Result):
    """Each figure is None where the calibration has no stage for it to test."""

    leakage_db: float | None = None
    image_db: float | None = None
    residual_am_db: float | None = None
    carrier_drift_db: float | None = None
    k_phi_change_db: float | None = None
    depth_change_db: float | None = None
    verified: tuple[str, ...] = field(default=(), metadata=INTERNAL)  # the runs' uids, oldest first
    doubt: Doubt = field(default=Doubt(), metadata=INTERNAL)  # from the changes that it let pass
    failure: str = field(default="", metadata=INTERNAL)  # the change that it did not let pass
    condemned: tuple[str, ...] = field(default=(), metadata=INTERNAL)  # the runs that it concerns
