"""Signal levels and SNR of the power-ratio measurement, and the settings that suit a carrier.

The paper's section is "Power levels and signal-to-noise ratio (SNR)". All values are scalars.
"""

import math
from dataclasses import dataclass
from typing import Literal

from ampm_bluesky.notices import Code, Notice
from ampm_bluesky.theory.mixer import DISSIPATIVE_TANH, MixerFit, largest_drive, linearity_error
from ampm_bluesky.units import MILLI, amplitude_db, amplitude_ratio, power_ratio, to_dbm

LOAD = 50.0  # Ω
KT0 = 1.380649e-23 * 290  # W/Hz
ATTENUATOR_STEP_DB = 10.0  # reference attenuators come in round values

# The paper's ZFM-2, in V rms against A. Its table gives neither the number of points nor their
# range, so the model is used up to its knee, a2·i = 1.
PAPER_MIXER = MixerFit(
    name=DISSIPATIVE_TANH,
    coefficients=(0.2271, 169.5, 0.5834),
    slope=0.2271 * 169.5 + 0.5834,
    residual=4.013e-3,
    points=0,
    peak_current=1 / 169.5,
)


DriveBound = Literal["mixer linearity", "mixer range", "small angle"]


@dataclass(frozen=True)
class RfChain:
    """The RF path. The defaults are the paper's example."""

    carrier_dbm: float = 10.0  # at the input of the DUT
    dut_loss_db: float = 1.0  # negative for an amplifier
    coupler_loss_db: float = 1.0  # main line
    coupling_db: float = 10.0  # from the mixer to the output
    noise_figure_db: float = 1.0
    bandwidth_hz: float = 1e6

    def __post_init__(self) -> None:
        for what, value, low, high, unit in (
            ("carrier power", self.carrier_dbm, -100, 100, "dBm"),
            ("DUT loss", self.dut_loss_db, -100, 100, "dB"),
            ("coupler loss", self.coupler_loss_db, 0, 100, "dB"),
            ("coupling", self.coupling_db, 0, 100, "dB"),
            ("noise figure", self.noise_figure_db, 0, 100, "dB"),
            ("bandwidth", self.bandwidth_hz, 1, 1e12, "Hz"),
        ):
            if not low <= value <= high:
                raise ValueError(f"The {what} must be {low:g} to {high:g} {unit}, not {value:g}.")

    @property
    def p0_dbm(self) -> float:
        """P0: the carrier where the modulation joins it."""
        return self.carrier_dbm - self.dut_loss_db - self.coupler_loss_db

    @property
    def noise_dbm(self) -> float:
        """P_N = F·k·T0·B at the input of the amplifier."""
        return to_dbm(KT0 * self.bandwidth_hz) + self.noise_figure_db


@dataclass(frozen=True)
class Level:
    """What one drive gives. As in the paper, voltage and powers follow the mixer's tangent."""

    current: float  # A rms
    error_dc: float  # Δv/v of a dc current of this value: the paper's column
    error_sine: float  # Δv/v of the fundamental of a tone
    voltage: float  # V rms
    mixer_dbm: float
    snr_mixer_db: float  # ahead of the coupler: the paper's column
    modulation_dbm: float  # P_y, after the coupler
    snr_db: float  # P_y against the noise
    phi_rms: float  # rad


@dataclass(frozen=True)
class LevelPlan:
    level: Level
    limited_by: DriveBound
    attenuator_db: float
    reference_dbm: float  # the carrier behind the attenuator
    snr_db: float  # of the weaker of the two powers compared
    max_bandwidth_hz: float  # the widest that keeps the SNR asked for


def level_at(current: float, chain: RfChain, mixer: MixerFit = PAPER_MIXER) -> Level:
    """The levels for a drive i in A rms, through a mixer of slope a in V/A.

        P_RF = (a·i)²/R      P_y = P_RF/coupling      SNR = P_y/P_N      φ_rms = √(P_y/P0)

    The last is from the paper's "Measurement of the modulation depth".
    """
    top = mixer.peak_current / math.sqrt(2)
    if not 0 < current <= top:
        raise ValueError(
            f"The drive must be above 0 and within the mixer model's {top / MILLI:.3g} mA rms, "
            f"not {current / MILLI:g} mA."
        )
    voltage = abs(mixer.slope) * current
    mixer_dbm = amplitude_db(voltage) + to_dbm(1 / LOAD)
    modulation_dbm = mixer_dbm - chain.coupling_db
    return Level(
        current=current,
        error_dc=float(linearity_error(mixer, current, "dc")),
        error_sine=float(linearity_error(mixer, current, "sine")),
        voltage=voltage,
        mixer_dbm=mixer_dbm,
        snr_mixer_db=mixer_dbm - chain.noise_dbm,
        modulation_dbm=modulation_dbm,
        snr_db=modulation_dbm - chain.noise_dbm,
        phi_rms=amplitude_ratio(modulation_dbm - chain.p0_dbm),
    )


def plan_levels(
    chain: RfChain, tolerance: float, min_snr_db: float, mixer: MixerFit = PAPER_MIXER
) -> LevelPlan:
    """The strongest tone within `tolerance`, and the attenuator and bandwidth that go with it.

    The drive is the largest that keeps both the mixer's Δv/v and the small-angle error φ_rms²/2
    within `tolerance`. The attenuator is the round value nearest P0/P_y. Since P_N grows with the
    bandwidth, the widest is B·SNR/SNR_min.
    """
    if not 0 <= min_snr_db <= 200:
        raise ValueError(f"The SNR asked for must be 0 to 200 dB, not {min_snr_db:g}.")
    drive = largest_drive(mixer, tolerance, math.inf, "sine")
    level = level_at(drive.current, chain, mixer)
    limited_by: DriveBound = "mixer range" if drive.range_limited else "mixer linearity"
    # On a weak carrier the geometry gives way before the mixer: the phase is atan(y/V0), whose
    # fundamental falls short by φ_rms²/2.
    back_off = math.sqrt(2 * tolerance) / level.phi_rms
    if back_off < 1:
        level, limited_by = level_at(drive.current * back_off, chain, mixer), "small angle"
    # The meter is best when the two powers that it compares are close.
    steps = round((chain.p0_dbm - level.modulation_dbm) / ATTENUATOR_STEP_DB)
    attenuator_db = ATTENUATOR_STEP_DB * max(steps, 0)
    reference_dbm = chain.p0_dbm - attenuator_db
    snr_db = min(reference_dbm, level.modulation_dbm) - chain.noise_dbm
    return LevelPlan(
        level=level,
        limited_by=limited_by,
        attenuator_db=attenuator_db,
        reference_dbm=reference_dbm,
        snr_db=snr_db,
        max_bandwidth_hz=chain.bandwidth_hz * power_ratio(snr_db - min_snr_db),
    )


def level_warnings(plan: LevelPlan, min_snr_db: float) -> list[Notice]:
    if plan.snr_db >= min_snr_db:
        return []
    words = (
        f"The SNR is {plan.snr_db:.1f} dB, short of {min_snr_db:g} dB. "
        "Narrow the bandwidth, or tolerate a larger linearity error."
    )
    return [Notice(Code.LOW_SNR, words)]
