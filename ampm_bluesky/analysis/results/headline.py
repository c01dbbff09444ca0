"""The quantities that a calibration is quoted by."""

from dataclasses import dataclass

from ampm_bluesky.uncertainty.summary import Kind


@dataclass(frozen=True)
class Headline:
    key: str  # in JSON and CSV, where calibrations stand side by side
    label: str  # for people
    stage: str  # "depth" is the depth in force
    field: str
    kind: Kind


HEADLINES = (
    Headline("detector_psi", "Detector ψ", "detector", "psi", "angle"),
    Headline("detector_epsilon", "Detector ε", "detector", "epsilon", "plain"),
    Headline("detector_theta", "Detector θ", "detector_phase", "theta", "angle"),
    Headline("modulator_psi", "Modulator ψ", "modulator", "psi", "angle"),
    Headline("modulator_epsilon", "Modulator ε", "modulator", "epsilon", "plain"),
    Headline("modulator_theta", "Modulator θ", "pump_phase", "theta", "angle"),
    Headline("depth_phi_rms", "Depth φ_rms", "depth", "phi_rms", "gain"),
    Headline("depth_alpha_rms", "Depth α_rms", "depth", "alpha_rms", "gain"),
    Headline("system_k_phi", "System k_φ", "system", "k_phi", "gain"),
    Headline("system_k_alpha", "System k_α", "system", "k_alpha", "gain"),
    Headline("am_rejection", "AM rejection", "system", "am_rejection", "plain"),
)
