"""What a lab tells the calibration: levels, frequencies, limits and type B budgets."""

import math
from collections.abc import Mapping
from typing import Self

from pydantic import Field, model_validator

from ampm_bluesky.config import Model
from ampm_bluesky.uncertainty.basis import STATED, Origin, assumed
from ampm_bluesky.uncertainty.budget import PAPER_BUDGET, BudgetRow

# 1225 Hz is 25 Hz or more from every harmonic of 50 Hz and of 60 Hz.
USUAL_TONE = 1225.0
CURVATURE = BudgetRow("curvature of the video response", 3e-4, distribution="rectangular")
PROBE_IN_PUMP = BudgetRow("probe leaking into the pump", 3e-4)
DIGITIZER_LINEARITY = BudgetRow("digitizer linearity", 4e-4)
PROBE_PICKUP = BudgetRow("phase noise and pick-up of the probe", 1e-4)
# The rows of evaluation version 1. Version 2 sizes the first three from the bench instead.
PROBE_BUDGET = (CURVATURE, PROBE_IN_PUMP, DIGITIZER_LINEARITY, PROBE_PICKUP)
# What the plans did to the bench, which no later evaluation can change.
MEASURING_KEYS = frozenset(
    {"tone_frequency", "drive_current", "drive_resistance", "sweep_current", "max_current"}
    | {"max_voltage", "synthesizer_loss_db", "sideband_db", "probe_db", "time_constant"}
    | {"digitizer_range", "receiver_power_dbm", "record_time"}
)
# All that evaluation version 1 knows.
FIRST_KEYS = MEASURING_KEYS | (
    {"attenuator_db", "max_scatter", "max_residual_db", "max_drift_db", "linearity_tolerance"}
    | {"cable_gain_u", "cable_phase_u", "pm_sensitivity_u", "budget", "probe_budget"}
)


class Settings(Model):
    """Every run stores the settings that it was made with, and which of them the lab gave."""

    tone_frequency: float = Field(
        default=USUAL_TONE,
        ge=100,
        le=20e3,
        description="The frequency of the reference modulation, Hz",
    )
    drive_current: float = Field(
        default=316e-6,
        ge=1e-6,
        le=0.02,
        description="The working current in each mixer of the modulator, A rms",
    )
    drive_resistance: float = Field(
        default=1e3,
        ge=10,
        le=1e5,
        description="The resistor in series with each of those mixers, Ω",
    )
    sweep_current: float = Field(
        default=1e-3,
        ge=1e-6,
        le=0.05,
        description="The largest current of the linearity sweep, A rms",
    )
    max_current: float = Field(
        default=3e-3, gt=0, le=0.1, description="The mixer's safe peak current, A"
    )
    max_voltage: float = Field(
        default=5.0, gt=0, le=5, description="The audio source's peak range, V"
    )
    attenuator_db: float = Field(
        default=40.0, ge=10, le=80, description="The reference attenuator's certified loss, dB"
    )
    attenuator_tolerance_db: float = Field(
        default=1.0,
        ge=0,
        le=6,
        description="Half-width of the attenuator's loss while it is not given, dB",
    )
    synthesizer_loss_db: float = Field(
        default=8.0,
        ge=-30,
        le=60,
        description="The second synthesizer's path loss less the carrier's, dB",
    )
    sideband_db: float = Field(
        default=-38.0, ge=-80, le=-10, description="The sideband that tests the I-Q detector, dBc"
    )
    probe_db: float = Field(
        default=-27.0, ge=-34, le=-26, description="The level of the probe tone, dBc"
    )
    time_constant: float = Field(
        default=0.03, ge=1e-3, le=30, description="The lock-in's time constant, s"
    )
    digitizer_range: float = Field(
        default=1.0,
        ge=0.01,
        le=20,
        description="The smallest range to try, peak V. If not given, the probe tone tries less",
    )
    receiver_power_dbm: float = Field(
        default=7.0, ge=-20, le=25, description="The level of the receiver's LO at its source, dBm"
    )
    record_time: float = Field(
        default=1.5, ge=0.1, le=8, description="The length of a record of the receiver, s"
    )
    max_scatter: float = Field(
        default=3e-3,
        gt=0,
        le=0.1,
        description="The relative scatter of readings that fails a stage",
    )
    max_residual_db: float = Field(
        default=-60.0,
        ge=-120,
        le=-20,
        description="The leakage, image or AM that fails a stage's check, dB",
    )
    max_drift_db: float = Field(
        default=0.05,
        gt=0,
        le=3,
        description="The drift of the carrier's level that fails a stage, dB",
    )
    max_impurity_db: float = Field(
        default=-30.0,
        ge=-120,
        le=-15,
        description="The most AM that harmonics may hide in the pure PM, dB",
    )
    max_age_days: float = Field(
        default=0.0, ge=0, le=1e5, description="The age that refuses a calibration, days; 0 is none"
    )
    ageing_db: float = Field(
        default=0.1, ge=0, le=3, description="u of a gain one year after it was last verified, dB"
    )
    ageing_deg: float = Field(
        default=1.0, ge=0, le=30, description="u of θ one year after it was last verified, degrees"
    )
    linearity_tolerance: float = Field(
        default=1e-3,
        ge=1e-6,
        le=0.5,
        description="The relative compression up to which a drive counts as linear",
    )
    cable_gain_u: float = Field(
        default=2e-5,
        ge=0,
        le=0.1,
        description="Relative u of the gain of the I-Q detector's Q cable against its I cable",
    )
    cable_phase_u: float = Field(
        default=2e-5,
        ge=0,
        le=0.1,
        description="u of the Q cable's phase against I at 1225 Hz if unread, rad",
    )
    pm_sensitivity_u: float = Field(
        default=2.5e-5,
        ge=0,
        le=0.1,
        description="u of the power detector's response to PM, as a fraction of that to AM",
    )
    pump_isolation_db: float = Field(
        default=45.0,
        ge=20,
        le=200,
        description="Isolation from the output back to the modulator's pump, dB",
    )
    reference_isolation_db: float = Field(
        default=45.0,
        ge=20,
        le=200,
        description="Isolation from the output to the reference arm and detector's pump, dB",
    )
    relay_repeatability_db: float = Field(
        default=0.05,
        ge=0,
        le=1,
        description="Half-width of an RF switch's loss between closures, dB",
    )
    relay_repeatability_deg: float = Field(
        default=0.15,
        ge=0,
        le=2,
        description="Half-width of an RF switch's phase between closures, degrees",
    )
    digitizer_bits: float = Field(
        default=12, ge=6, le=32, description="The digitizer's resolution, bits"
    )
    digitizer_inl_lsb: float = Field(
        default=1.0, ge=0, le=1e4, description="The digitizer's peak integral nonlinearity, LSB"
    )
    flatness_db: float = Field(
        default=0.1,
        ge=0,
        le=3,
        description="Half-width of the depth's change away from the tone, dB",
    )
    drive_mismatch: float = Field(
        default=2e-3,
        ge=0,
        le=0.1,
        description="Relative u of the Q drive against the I drive away from the tone",
    )
    harmonics_dbc: float = Field(
        default=-30.0,
        ge=-200,
        le=-10,
        description="The carrier's 2f₀ and 3f₀ at the output if unread, dBc",
    )
    modulator_product_db: float = Field(
        default=-12.0,
        ge=-200,
        le=-6,
        description="The modulator's 3f₀ product over its wanted one at the output if unread, dB",
    )
    higher_harmonics_db: float = Field(
        default=-4.0,
        ge=-200,
        le=20,
        description="The lines at 4f₀ and 5f₀ over those at 2f₀ and 3f₀ if unread, dB",
    )
    pickup_db: float = Field(
        default=-100.0,
        ge=-250,
        le=-40,
        description="Pick-up of the drive in any output if unread, dB",
    )
    vswr: float = Field(
        default=1.3,
        ge=1,
        le=3,
        description="VSWR of the switches and their loads, if their pull is unread",
    )
    video_bandwidth: float = Field(
        default=20e3,
        ge=5e3,
        le=1e9,
        description="The power detector's bandwidth if its curvature is unread, Hz",
    )
    receiver_backoff_db: float = Field(
        default=24.0,
        ge=10,
        le=80,
        description="The least by which the carrier is under the receiver's 1 dB compression, dB",
    )
    receiver_spurious_db: float = Field(
        default=-72.0,
        ge=-200,
        le=-40,
        description="The receiver's spurious products on a sideband, over that sideband, dB",
    )
    system_filter_db: float = Field(
        default=40.0,
        ge=0,
        le=200,
        description="Rejection from 2f₀ up ahead of the system, with no spectrum analyzer, dB",
    )
    lo_leakage_dbc: float = Field(
        default=-55.0,
        ge=-200,
        le=-20,
        description="The modulator's LO leakage at the output where it is not nulled, dBc",
    )
    budget: tuple[BudgetRow, ...] = Field(
        default=PAPER_BUDGET, min_length=1, description="Type B terms of the power-ratio depth"
    )
    probe_budget: tuple[BudgetRow, ...] = Field(
        default=PROBE_BUDGET,
        min_length=1,
        description="The lab's own type B terms of the probe-tone depth",
    )

    @model_validator(mode="after")
    def _sweep_leaves_room(self) -> Self:
        if self.sweep_current < 1.6 * self.drive_current:
            raise ValueError(
                "sweep_current must be at least 1.6 times drive_current, to leave room for the "
                "corrections"
            )
        return self

    def origin(self, *keys: str) -> Origin:
        """Of a term that follows from these settings: stated only if the lab gave them all."""
        missing = [key for key in keys if key not in self.model_fields_set]
        return assumed(*missing) if missing else STATED

    def volts(self, current: float) -> float:
        """The peak drive that gives an rms IF current."""
        return math.sqrt(2) * current * self.drive_resistance

    @property
    def working_volts(self) -> float:
        return self.volts(self.drive_current)


def without_switches(settings: Settings) -> Settings:
    """For a bench that has no RF switch, and so nothing that reflects or fails to repeat."""
    fixed = {"relay_repeatability_db": 0.0, "relay_repeatability_deg": 0.0, "vswr": 1.0}
    return settings.model_copy(update=fixed)


def stored_settings(
    values: Mapping[str, object], stated: list[str] | None, changes: Mapping[str, object]
) -> Settings:
    """A run's settings, with `changes` on top, which count as stated.

    Release 1.0.0 kept no list of `stated` keys, so there only a value off its default counts.
    """
    settings = Settings.model_validate({**values, **changes})
    if stated is None:
        stated = [key for key, value in settings if value != Settings.model_fields[key].default]
    return Settings.model_construct({*stated, *changes}, **dict(settings))
