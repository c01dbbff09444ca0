"""What a lab tells the calibration: levels, frequencies, limits and type B budgets."""

import math
from typing import Self

from pydantic import Field, model_validator

from ampm_bluesky.config import Model
from ampm_bluesky.theory.budget import PAPER_BUDGET, BudgetRow

# 1225 Hz is 25 Hz or more from every harmonic of 50 Hz and of 60 Hz.
USUAL_TONE = 1225.0
CURVATURE = BudgetRow("curvature of the video response", 3e-4, distribution="rectangular")
PROBE_BUDGET = (
    CURVATURE,
    BudgetRow("probe leaking into the pump", 3e-4),
    BudgetRow("digitizer linearity", 4e-4),
    BudgetRow("phase noise and pick-up of the probe", 1e-4),
)


class Settings(Model):
    """Every run stores the settings that it was made with."""

    tone_frequency: float = Field(
        default=USUAL_TONE, ge=100, le=20e3, description="Of the modulation, Hz"
    )
    drive_current: float = Field(
        default=316e-6, ge=1e-6, le=0.02, description="Working IF current, A rms"
    )
    drive_resistance: float = Field(
        default=1e3, ge=10, le=1e5, description="In series with each IF, Ω"
    )
    sweep_current: float = Field(
        default=1e-3, ge=1e-6, le=0.05, description="Top of the sweep, A rms"
    )
    max_current: float = Field(
        default=3e-3, gt=0, le=0.1, description="The mixer's safe peak current, A"
    )
    max_voltage: float = Field(
        default=5.0, gt=0, le=5, description="The audio source's peak range, V"
    )
    attenuator_db: float = Field(
        default=40.0, ge=10, le=80, description="The reference attenuator's loss"
    )
    synthesizer_loss_db: float = Field(
        default=8.0,
        ge=-30,
        le=60,
        description="The second synthesizer's path loss less the carrier's",
    )
    sideband_db: float = Field(
        default=-38.0, ge=-80, le=-10, description="Detector's test tone, dBc"
    )
    probe_db: float = Field(default=-27.0, ge=-34, le=-26, description="The probe tone, dBc")
    time_constant: float = Field(default=0.03, ge=1e-3, le=30, description="The lock-in's, s")
    digitizer_range: float = Field(
        default=1.0, ge=0.01, le=20, description="The smallest range to try, peak V"
    )
    max_scatter: float = Field(
        default=3e-3, gt=0, le=0.1, description="Relative scatter that fails a fit"
    )
    max_residual_db: float = Field(
        default=-60.0,
        ge=-120,
        le=-20,
        description="Leakage, image or AM that fails a stage's check",
    )
    max_drift_db: float = Field(
        default=0.05, gt=0, le=3, description="Carrier drift that fails a stage"
    )
    linearity_tolerance: float = Field(
        default=1e-3, ge=1e-6, le=0.5, description="Uncorrected Δv/v for the largest linear drive"
    )
    cable_gain_u: float = Field(
        default=2e-5, ge=0, le=0.1, description="u of the gain of the Q cable against the I cable"
    )
    cable_phase_u: float = Field(
        default=2e-5, ge=0, le=0.1, description="u of their phase difference at 1225 Hz, rad"
    )
    pm_sensitivity_u: float = Field(
        default=2.5e-5, ge=0, le=0.1, description="u of the power detector's response to φ over α"
    )
    budget: tuple[BudgetRow, ...] = Field(
        default=PAPER_BUDGET, min_length=1, description="Type B terms of the power-ratio depth"
    )
    probe_budget: tuple[BudgetRow, ...] = Field(
        default=PROBE_BUDGET, min_length=1, description="Type B terms of the probe-tone depth"
    )

    @model_validator(mode="after")
    def _sweep_leaves_room(self) -> Self:
        if self.sweep_current < 1.6 * self.drive_current:
            raise ValueError(
                "sweep_current must be at least 1.6 times drive_current, to leave room for the "
                "corrections"
            )
        return self

    def volts(self, current: float) -> float:
        """The peak drive that gives an rms IF current."""
        return math.sqrt(2) * current * self.drive_resistance

    @property
    def working_volts(self) -> float:
        return self.volts(self.drive_current)
