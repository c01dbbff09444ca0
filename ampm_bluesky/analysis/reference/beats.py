"""What a record of the heterodyne receiver says of the modulation. It is not in the paper.

Write the modulated carrier as z/V₀ = 1 + u·e^(jωt) + l·e^(−jωt). A modulation of peak index m along
an axis at the angle χ from the carrier has u·l = (m/2)²·e^(2jχ), and |u| = |l|. AM has χ = 0, and
PM χ = π/2. Let g± be the IF's response at the beat ± ω over that at the beat. The sidebands over
the beat are then

    (g₊·u, g₋·l)      with the LO below the carrier
    (g₊·l*, g₋·u*)    with the LO above it

Only the moduli and the phase of the product are used, since they hold no time of the trigger.
"""

import cmath
import contextlib
import math
from dataclasses import dataclass

import GTC
import numpy as np
from GTC.lib import UncertainReal

from ampm_bluesky.analysis.causes import digitizer
from ampm_bluesky.analysis.checks import Change
from ampm_bluesky.analysis.results.receiver import LevelMark
from ampm_bluesky.analysis.stage import Estimator
from ampm_bluesky.contract.points import Point
from ampm_bluesky.errors import MeasurementError
from ampm_bluesky.theory import iq
from ampm_bluesky.theory.fitting import Fit
from ampm_bluesky.theory.heterodyne import Beat, band_power, find_beat, reduce_beat
from ampm_bluesky.theory.iq import Real
from ampm_bluesky.uncertainty.ledger import Ledger
from ampm_bluesky.units import amplitude_ratio, power_ratio

_LEAST_BEAT = 1e3  # over the median bin
_NEAR_TONE = 10.0  # Hz
NO_BEAT = "The digitizer sees no beat of the carrier with the receiver's LO."
NO_BEAT_REMEDY = (
    "Check the cables of the receiver's mixer, its LO, and the channel B selector. The LO's "
    "frequency must be right within 0.35 of the digitizer's sample rate, and within 60 kHz."
)
_MOST_FLUTTER = 0.02
_MOST_SKIRT = 5.0
_HARMLESS_SMEAR = 5e-4  # of the sideband
_AT_1_DB = 1 - amplitude_ratio(-1)  # the loss of gain at a mixer's 1 dB compression point


def rough_beat(point: Point) -> float | None:
    """Its frequency in Hz, if the record has one. A line at the tone is the drive's pick-up."""
    if isinstance(beat := point.get("beat"), Beat):
        return beat.frequency
    record, rate = point["digitizer_b"], point["digitizer_sample_rate"]
    hertz, strength = find_beat(record, rate)
    if abs(hertz - point["audio_frequency"]) < _NEAR_TONE:
        return None
    # A dropout raises the other bins. Unlike a harmonic of the mains, the beat still dominates.
    dominates = strength < _LEAST_BEAT and band_power(record, rate, hertz, 100) > np.var(record) / 2
    return hertz if strength >= _LEAST_BEAT or dominates else None


def beat_of(point: Point) -> Beat:
    """Channel B's record, reduced. The point keeps that, since plan and estimator both ask."""
    if "beat" not in point:
        if rough_beat(point) is None:
            raise MeasurementError(NO_BEAT, NO_BEAT_REMEDY)
        record, rate = point["digitizer_b"], point["digitizer_sample_rate"]
        point["beat"] = reduce_beat(record, rate, point["audio_frequency"])
    beat = point["beat"]
    assert isinstance(beat, Beat)
    return beat


def reduced(point: Point) -> Point:
    """The point with its beat, and with short stand-ins for its records, as a long stage needs."""
    if point["digitizer_status"] != "ok":
        return point
    with contextlib.suppress(MeasurementError):
        beat_of(point)
        return point | {
            "digitizer_a": point["digitizer_a"][:64].copy(),
            "digitizer_b": point["digitizer_b"][:64].copy(),
        }
    return point


def noise_of(beat: Beat) -> float:
    """The relative standard deviation of the stronger sideband's modulus."""
    strongest = max(abs(beat.upper), abs(beat.lower))
    return float(np.sqrt(np.mean(np.abs(beat.blanks) ** 2) / 2) / strongest)


def is_steady(beat: Beat) -> bool:
    """False after a dropout, or with an LO that wanders further than can be followed."""
    smeared = beat.skirt > _MOST_SKIRT and beat.smear * noise_of(beat) > _HARMLESS_SMEAR
    return beat.flutter < _MOST_FLUTTER and not smeared


@dataclass(frozen=True)
class Sidebands:
    """Of one record, over its beat, with their noise."""

    log_upper: UncertainReal  # the natural logarithm of the modulus
    log_lower: UncertainReal
    phase: UncertainReal  # of their product, rad

    @property
    def log_level(self) -> UncertainReal:
        """ln(m/2), but for √|g₊·g₋|."""
        return (self.log_upper + self.log_lower) / 2

    @property
    def imbalance(self) -> UncertainReal:
        """±ln|u/l|, but for |g₊/g₋|."""
        return self.log_upper - self.log_lower


def sidebands(ledger: Ledger, point: Point, name: str, lower_only: bool = False) -> Sidebands:
    """The noise comes from the blanks, in pairs, since the LO's own PM is in both sidebands.

    With `lower_only`, the upper one may lie beyond the digitizer's band, and means nothing.
    """
    beat = beat_of(point)
    upper = beat.lower if lower_only else beat.upper
    turned = np.hstack([beat.blanks, beat.blanks * [[1j], [-1j]]])  # the same, a quarter turn on
    of_upper, of_lower = turned / [[upper], [beat.lower]]
    root = np.array([of_upper.real, of_lower.real, (of_upper + of_lower).imag])
    root *= max(1.0, beat.smear / 2) / math.sqrt(turned.shape[1])
    values = [math.log(abs(upper)), math.log(abs(beat.lower)), cmath.phase(upper * beat.lower)]
    fit = Fit(np.array(values), root, dof=turned.shape[1], scatter=0.0, scale=1.0)
    return Sidebands(*ledger.fitted(f"receiver's noise, {name}", fit))


def level_mark(point: Point) -> LevelMark:
    level = sidebands(Ledger(""), point, "").log_level
    return LevelMark(level.x, level.u)


def mark_change(before: LevelMark, after: LevelMark) -> Change:
    return Change(math.expm1(after.level - before.level), math.hypot(before.noise, after.noise))


def level_change(before: Point, after: Point) -> Change:
    """Of the sidebands over the beat, between two records of one drive and one place of the LO."""
    return mark_change(level_mark(before), level_mark(after))


def last_record(callback: Estimator, step: str) -> Point:
    """A plan takes a record again until it is sound, so the last one of a step counts."""
    if not (points := callback.points("digitizer", step)):
        raise ValueError(f"it has no record of the step {step}")
    return points[-1]


def read(callback: Estimator, ledger: Ledger, step: str) -> Sidebands:
    lower_only = step.endswith("_stepped")
    return sidebands(ledger, last_record(callback, step), step.replace("_", " "), lower_only)


def from_both_sides(below: Sidebands, above: Sidebands) -> tuple[UncertainReal, UncertainReal]:
    """arg(g₊·g₋) and ln|u/l|, from one drive with the LO on either side.

    The product's phases are arg(g₊·g₋) ± 2χ, and the first part is small on any IF.
    """
    return iq.wrap(below.phase + above.phase) / 2, (below.imbalance - above.imbalance) / 2


def index_of(below: Sidebands, stepped: Sidebands) -> UncertainReal:
    """The peak index m = 2·√|u·l|, whatever the IF's response.

    With the LO a tone further below, the lower sideband falls where the beat was, and the beat
    where the upper sideband was. That ratio is l/g₊, and the first record's upper one is g₊·u.
    """
    return 2 * GTC.exp((below.log_upper + stepped.log_lower) / 2)


def distortion(callback: Estimator, ledger: Ledger, point: Point) -> tuple[Real, Real]:
    """Zeros, as far as is known: the receiver's relative error for α, and its φ for each α.

    A mixer or a converter that compresses follows the envelope, and so does its phase. Pure PM has
    a constant envelope, and passes unharmed. AM loses twice the carrier's own loss of gain.
    """
    settings = callback.settings
    loss = _AT_1_DB * power_ratio(-settings.receiver_backoff_db)
    u, origin = 2 * loss / math.sqrt(3), settings.origin("receiver_backoff_db")
    step = digitizer.step_volts(point, "b")
    converter = digitizer.nonlinearity(callback, ledger, "digitizer's INL, receiver", step, point)
    # The mean slope under the beat is J₂ of the INL's slope from the beat's gain: half at most.
    for_alpha = ledger.systematic("receiver's compression", u, origin) + converter / 2
    return for_alpha, ledger.systematic("receiver's AM to PM", u, origin)


def undistorted(index: Real, axis: Real, errors: tuple[Real, Real]) -> iq.Vector[Real]:
    """The (α, φ) that the receiver read as `index` along `axis`."""
    for_alpha, to_phi = errors
    alpha = index * GTC.cos(axis) / (1 + for_alpha)
    return alpha, index * GTC.sin(axis) - to_phi * alpha


def skew_of(imbalance: Real, ratio: float, psi: float) -> Real:
    """The lead δ of the Q drive, in rad, from ln|u/l| with both arms driven.

    `ratio` is the Q arm's signed output over the I arm's. With u, l ∝ 1 + j·ratio·e^(j(ψ ± δ)),

        tanh ln|u/l| = −2·ratio·cos ψ·sin δ / (1 + ratio² − 2·ratio·sin ψ·cos δ)
    """
    squared = GTC.exp(2 * imbalance)
    tanh = (squared - 1) / (squared + 1)
    lead: Real = 0.0
    for _ in range(3):
        total = 1 + ratio**2 - 2 * ratio * math.sin(psi) * math.cos(GTC.value(lead))
        lead = GTC.asin(-tanh * total / (2 * ratio * math.cos(psi)))
    return lead
