"""The classic methods beside the primary one."""

from collections.abc import Sequence
from dataclasses import dataclass

from ampm_bluesky.analysis.calibration import Calibration
from ampm_bluesky.analysis.classic.beat import BeatCallback
from ampm_bluesky.analysis.classic.fm import (
    BesselNullCallback,
    CounterCallback,
    SidebandRatioCallback,
)
from ampm_bluesky.analysis.classic.method import ClassicCallback
from ampm_bluesky.analysis.classic.superposition import AddedNoiseCallback, SidebandCallback
from ampm_bluesky.analysis.results.base import plain
from ampm_bluesky.analysis.results.classic import ClassicResult, CrosscheckResult
from ampm_bluesky.analysis.results.primary import SystemResult
from ampm_bluesky.analysis.stage import StageCallback
from ampm_bluesky.contract.documents import JsonObject, MethodStatus
from ampm_bluesky.errors import InputError
from ampm_bluesky.notices import Code, Notice, warnings_json
from ampm_bluesky.uncertainty.ledger import Ledger
from ampm_bluesky.uncertainty.quantity import Quantity, normalised_error
from ampm_bluesky.units import amplitude_db, power_db

METHODS: tuple[type[ClassicCallback[ClassicResult]], ...] = (
    SidebandCallback,
    AddedNoiseCallback,
    BeatCallback,
    CounterCallback,
    BesselNullCallback,
    SidebandRatioCallback,
)


def chosen(methods: Sequence[str] | None) -> list[str]:
    """The methods asked for, in the order in which they run. All by default."""
    known = [each.method for each in METHODS]
    names = [methods] if isinstance(methods, str) else list(methods or known)
    for name in names:
        if name not in known:
            raise InputError(f"There is no method {name!r}.", f"Choose from {', '.join(known)}.")
    return [name for name in known if name in names]


class CrosscheckCallback(StageCallback[CrosscheckResult]):
    """The closing run takes no readings. It records which methods gave no result, and why."""

    stage = "crosscheck"
    title = "Cross-check"
    result_type = CrosscheckResult
    needs = ("system",)
    command = "crosscheck"

    def estimate(self, ledger: Ledger) -> CrosscheckResult:
        missing = self.parameters["missing"]
        return CrosscheckResult(tuple((name, *missing[name]) for name in sorted(missing)))


@dataclass(frozen=True)
class Row:
    method: str
    label: str
    blind: str
    status: MethodStatus
    reason: str = ""
    result: ClassicResult | SystemResult | None = None
    difference_db: float | None = None  # against the primary method
    e_n: float | None = None

    @property
    def k_phi(self) -> Quantity:
        assert self.result is not None, "only a method that is ok has a result"
        return self.result.k_phi

    @property
    def disagrees(self) -> bool:
        return self.e_n is not None and self.e_n > 1

    def to_json(self) -> JsonObject:
        found: JsonObject = plain(self.result) if self.result else {"k_phi": None}
        return found | {
            "status": self.status,
            "reason": self.reason or None,
            "difference_db": self.difference_db,
            "e_n": self.e_n,
            "cannot_see": self.blind,
        }


class Comparison:
    """The methods among `results`, each against the primary calibration if that is there too."""

    def __init__(self, results: Calibration) -> None:
        self.results, self.primary = results, results.newest(SystemResult)
        self.run = results.runs[-1]
        closing = results.newest(CrosscheckResult)
        missing = {name: (status, why) for name, status, why in closing.missing} if closing else {}
        self.rows: list[Row] = []
        if self.primary:
            blind = "Response at other frequencies"
            self.rows.append(Row("primary", "Primary", blind, "ok", "", self.primary, 0.0, 0.0))
        for each in METHODS:
            names = (each.method, each.label, each.blind)
            if isinstance(result := results.get(each.stage), ClassicResult):
                self.rows.append(Row(*names, "ok", "", result, *self._against(result.k_phi)))
            elif each.method in missing:
                self.rows.append(Row(*names, *missing[each.method]))

    def _against(self, k_phi: Quantity) -> tuple[float | None, float | None]:
        if self.primary is None:
            return None, None
        reference = self.primary.k_phi
        return amplitude_db(k_phi.value / reference.value), normalised_error(k_phi, reference)

    @property
    def quantities(self) -> list[Quantity]:
        return [row.k_phi for row in self.rows if row.result]

    @property
    def leakage_bias_db(self) -> float | None:
        """By how much schemes A and B should read high: they see √(k_φ² + k_leak²)."""
        if self.primary is None:
            return None
        return power_db(1 + 10 ** (-self.primary.am_rejection.value / 10))

    @property
    def warnings(self) -> list[Notice]:
        found = self.results.warnings
        for row in self.rows:
            if row.reason:
                found.append(Notice(Code.METHOD_MISSING, f"{row.label} {row.status}. {row.reason}"))
            elif (
                self.primary
                and row.result
                and abs(row.result.frequency / self.primary.frequency - 1) > 0.01
            ):
                found.append(
                    Notice(
                        Code.OTHER_FREQUENCY,
                        f"{row.label} is at {row.result.frequency:g} Hz and the primary "
                        f"calibration at {self.primary.frequency:g} Hz, so the system's response "
                        "is in the difference.",
                    )
                )
        return found

    def to_json(self) -> JsonObject:
        return {
            "id": self.run.id,
            "calibration": self.results.id or None,
            "simulated": self.results.simulated,
            "carrier_frequency": self.run.carrier_frequency,
            "carrier_power": self.run.carrier_power,
            "leakage_bias_db": self.leakage_bias_db,
            "methods": {row.method: row.to_json() for row in self.rows},
            **warnings_json(self.warnings),
            **self.results.basis_json(self.quantities),
        }
