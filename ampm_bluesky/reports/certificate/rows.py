"""The results that a certificate prints. Each has a key for programs, and a label for people."""

from dataclasses import dataclass

from ampm_bluesky.analysis import Calibration, Quantity
from ampm_bluesky.analysis.reference.depth import DEPTH_STAGES
from ampm_bluesky.analysis.results.analyzer import AnalyzerPoint, AnalyzerResult
from ampm_bluesky.analysis.results.primary import DepthResult
from ampm_bluesky.uncertainty.rounding import shown
from ampm_bluesky.uncertainty.summary import Kind


@dataclass(frozen=True)
class ResultRow:
    key: str
    label: str
    quantity: Quantity
    kind: Kind
    offset: float | None = None  # Hz, of an analyzer's result

    @property
    def figures(self) -> tuple[str, ...]:
        """Value, U and unit as the XML prints them, then as the page does, and k."""
        in_degrees = shown(self.quantity, degrees=self.kind == "angle")
        return (*shown(self.quantity), *in_degrees, f"{self.quantity.k:.2f}")


def quoted_rows(results: Calibration, *, of_system: bool) -> list[ResultRow]:
    """Those of the system under calibration, or else those of the bench."""
    return [
        ResultRow(headline.key, headline.label, quantity, headline.kind)
        for headline, quantity in results.quoted.items()
        if (headline.stage == "system") == of_system
    ]


def point_rows(point: AnalyzerPoint) -> list[ResultRow]:
    offset, at = point.offset, f"at {point.offset:.10g} Hz"
    rows = [ResultRow("correction", f"Correction {at}", point.correction, "plain", offset)]
    if point.leakage:
        rows.append(ResultRow("am_to_pm", f"AM to PM {at}", point.leakage, "gain", offset))
    return rows


def result_rows(results: Calibration) -> list[ResultRow]:
    """All that is printed as a result."""
    analyzer = results.newest(AnalyzerResult)
    rows = [row for point in analyzer.points for row in point_rows(point)] if analyzer else []
    return rows + quoted_rows(results, of_system=True) + quoted_rows(results, of_system=False)


def depths(results: Calibration) -> list[DepthResult]:
    """That of each method that ran."""
    return [depth for depth in results.of_type(DepthResult) if depth.run.stage in DEPTH_STAGES]


def check_rows(results: Calibration) -> list[ResultRow]:
    """The depth by the method that is not in force, if it ran."""
    return [
        ResultRow(
            "check_phi_rms",
            f"Depth φ_rms by the {depth.run.stage.replace('_', '-')} method, as a check",
            depth.phi_rms,
            "gain",
        )
        for depth in depths(results)
        if depth.run.stage != results.depth.run.stage
    ]
