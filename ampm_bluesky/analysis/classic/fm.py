"""Scheme D with the synthesizer's own FM: the paper's "Phase and frequency modulation".

    k_φ = V / m,      m = g·Δν/f_m

V is the tone's peak volts, Δν the deviation that was set, and k_φ is in V/rad. The three
estimators differ in how they find g, the true deviation over the nominal one:

- on a counter, with the deviation held at its peak;
- from the carrier's first null, at which m = 2.405;
- from a sideband over the carrier, which is J₁(m)/J₀(m). The paper has its small-m form, m/2.
"""

import math
from collections.abc import Sequence

import GTC
import numpy as np
from GTC.lib import UncertainReal
from scipy.special import j0, j1

from ampm_bluesky.analysis.classic.method import (
    CHECK_LOCK,
    CHECK_SYSTEM,
    RECTANGULAR,
    ClassicCallback,
    tone_level,
)
from ampm_bluesky.analysis.results.classic import BesselNullResult, FmResult
from ampm_bluesky.analysis.stage import R
from ampm_bluesky.contract.points import Point
from ampm_bluesky.errors import MeasurementError
from ampm_bluesky.notices import Code
from ampm_bluesky.theory.classic import FIRST_NULL, carrier_curve, index_from_ratio
from ampm_bluesky.theory.fitting import fit_readings
from ampm_bluesky.uncertainty.ledger import Ledger
from ampm_bluesky.units import NEPER_PER_DB, amplitude_db

SLOPES = ("rising", "falling")
_BLIND = "AM leakage; the FM's own AM"
_CHECK_FM = "Check the second synthesizer's FM, and the {}'s cable."
_MAX_OFF_QUADRATURE = 0.1  # rad


def nominal_index(points: Sequence[Point]) -> np.ndarray:
    return np.array([p["synthesizer_deviation"] / p["synthesizer_rate"] for p in points])


def _amplitudes(points: Sequence[Point]) -> np.ndarray:
    # Bounded, so that a wild reading cannot overflow.
    return 10 ** (np.clip([point["analyzer_power"] for point in points], -300, 100) / 20)


def _dc(point: Point) -> float:
    return float(np.mean(point["digitizer_a"], dtype=float))


class FmCallback(ClassicCallback[R]):
    blind = _BLIND

    def rising_phase(self) -> float:
        """The synthesizer's phase at which the phase detector rises through zero."""
        points = self.points("digitizer", "quadrature")
        turn = np.mean([_dc(p) * np.exp(-1j * p["synthesizer_phase"]) for p in points])
        if abs(turn) <= 3 * np.median([np.std(point["digitizer_a"]) for point in points]):
            raise MeasurementError(
                "On the digitizer, the system's dc does not follow the synthesizer's phase.",
                f"{CHECK_SYSTEM} That path must pass dc. {CHECK_LOCK}",
            )
        return float(-np.angle(1j * turn))

    def _with_gain(self, ledger: Ledger, gain: UncertainReal, at_index: float) -> FmResult:
        """The result, given the true over the nominal deviation as found at a nominal index."""
        matched, points = self.substitution(ledger), self.points("digitizer", *SLOPES)
        index, rate = nominal_index(points), points[0]["synthesizer_rate"]
        what = "FM at the phase detector"
        volts = np.array([tone_level(point, rate, what) for point in points])
        # At each zero crossing v/m = k + c·m², and k is the gain for small signals.
        side = np.array([[point["step"] == step for step in SLOPES] for point in points])
        fit = fit_readings(np.c_[side, side * index[:, None] ** 2], volts / index)
        rising, falling, cubic_up, cubic_down = ledger.fitted(
            "digitizer noise", self.accept(fit, "digitizer", what)
        )
        decades = math.log10(at_index / index.min())
        limit = self.tolerances.deviation_linearity
        scaled = 1 + decades * ledger.systematic(
            "linearity of the deviation", RECTANGULAR * limit, self.origin("deviation_linearity")
        )
        slope = self.either_slope(ledger, rising, falling)
        k_phi = slope * matched * scaled / gain

        off = max(abs(_dc(point)) for point in points) / k_phi.x
        if off > _MAX_OFF_QUADRATURE:
            raise MeasurementError(
                f"The digitizer shows the phase detector {off:.2f} rad off quadrature under FM.",
                f"{CHECK_LOCK} Its FM must leave the mean phase in place.",
            )
        k_phi *= 1 + ledger.error("quadrature error", RECTANGULAR * off**2 / 2)  # as for a cosine
        return FmResult(
            k_phi=self.k_phi(ledger, k_phi),
            frequency=rate,
            deviation_gain=ledger.quantity(gain, "1"),
            compression=float(-(cubic_up + cubic_down).x / 2 / slope.x * index.max() ** 2),
        )

    def _plausible(self, gain: float, instrument: str) -> None:
        if not 0.4 < gain < 2.5:
            raise MeasurementError(
                f"The {instrument} finds {gain:.3g} times the deviation that was set.",
                _CHECK_FM.format(instrument),
            )


class CounterCallback(FmCallback[FmResult]):
    stage = "classic_fm_counter"
    title = "Scheme D: static deviation on the counter"
    result_type = FmResult
    method, label = "fm_counter", "D: counter"
    blind = f"{_BLIND} and roll-off"

    def estimate(self, ledger: Ledger) -> FmResult:
        points = self.points("counter", "static")
        fit = fit_readings(
            [[point["synthesizer_deviation"], 1] for point in points],
            [point["counter_frequency"] - self.ours["carrier_frequency"] for point in points],
        )
        deviation = abs(points[0]["synthesizer_deviation"])
        if fit.scatter > 0.02 * deviation:
            raise MeasurementError(
                f"The frequency counter's readings scatter by {fit.scatter:.3g} Hz, too much for a "
                f"deviation of {deviation:.4g} Hz.",
                "Check the counter's cable and trigger level, or lengthen its gate time.",
            )
        self._plausible(fit.parameters[0], "frequency counter")
        if fit.dropped is not None:
            self.warn(
                Code.OUTLIER, "One outlier among the frequency counter's readings was left out."
            )
        gain, _ = ledger.fitted("counter noise", fit)
        limit = self.tolerances.fm_flatness
        gain *= 1 + ledger.systematic(
            "FM response against static", RECTANGULAR * limit, self.origin("fm_flatness")
        )
        return self._with_gain(ledger, gain, nominal_index(points).max())


class BesselNullCallback(FmCallback[BesselNullResult]):
    stage = "classic_bessel_null"
    title = "Scheme D: Bessel null"
    result_type = BesselNullResult
    method, label = "bessel_null", "D: Bessel null"

    def rough_gain(self) -> float:
        """The true over the nominal index, from the carrier's readings so far."""
        points = self.points("analyzer")
        return carrier_curve(nominal_index(points), _amplitudes(points))[0]

    def estimate(self, ledger: Ledger) -> BesselNullResult:
        points, near = self.points("analyzer"), self.points("analyzer", "bracket")
        rough, misfit = carrier_curve(nominal_index(points), _amplitudes(points))
        x = rough * nominal_index(near)
        depth = points[-1]["analyzer_power"] - max(p["analyzer_power"] for p in points)
        # The whole curve from zero deviation on must be J0: that shows the null to be the first.
        follows = np.sort(np.abs(misfit))[-2] < 0.02  # all readings but the worst
        if not (follows and x.min() < FIRST_NULL < x.max() and depth < -25):
            raise MeasurementError(
                "On the spectrum analyzer, the carrier does not fall to a null as J0 does.",
                _CHECK_FM.format("spectrum analyzer"),
            )
        # Readings on both flanks place the null far better than one in its noisy bottom.
        # To first order in the shift s of the gain, A·J₀(x·(1+s)) = A·J₀(x) − A·s·x·J₁(x).
        fit = fit_readings(np.c_[j0(x), -x * j1(x)], np.sign(j0(x)) * _amplitudes(near))
        if fit.scatter > 0.05 * fit.scale:
            raise MeasurementError(
                f"The spectrum analyzer's readings beside the null scatter by "
                f"{amplitude_db(1 + fit.scatter / fit.scale):.1f} dB.",
                _CHECK_FM.format("spectrum analyzer"),
            )
        if fit.dropped is not None:
            self.warn(
                Code.OUTLIER, "One outlier among the spectrum analyzer's readings was left out."
            )
        carrier, shift = ledger.fitted("spectrum analyzer noise", fit)
        gain = rough * (1 + shift / carrier)
        return BesselNullResult(
            **vars(self._with_gain(ledger, gain, FIRST_NULL / gain.x)),
            null_deviation=FIRST_NULL / gain.x * near[0]["synthesizer_rate"],
            null_depth_db=depth,
            null_readings=len(self.events("analyzer")),
        )


class SidebandRatioCallback(FmCallback[FmResult]):
    stage = "classic_sideband_ratio"
    title = "Scheme D: sideband-to-carrier ratio"
    result_type = FmResult
    method, label = "sideband_ratio", "D: sideband ratio"

    def estimate(self, ledger: Ledger) -> FmResult:
        lower, upper = self.analyzer_db(ledger, "carrier and the FM sidebands", "lower", "upper")
        # In their mean, the AM that comes with the FM cancels.
        ratio = (GTC.exp(NEPER_PER_DB * lower) + GTC.exp(NEPER_PER_DB * upper)) / 2
        index, sensitivity = index_from_ratio(ratio.x)
        (nominal,) = nominal_index(self.points("analyzer")[:1]).tolist()
        gain = index / nominal * (1 + sensitivity * (ratio / ratio.x - 1))
        self._plausible(gain.x, "spectrum analyzer")
        return self._with_gain(ledger, gain, nominal)
