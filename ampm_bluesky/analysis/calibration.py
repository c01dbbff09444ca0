"""A calibration: the results that are in force together."""

from collections.abc import Collection, Iterable, Iterator, Mapping
from typing import Any

from ampm_bluesky.analysis.evaluation import CURRENT_EVALUATION, OVERCONFIDENT
from ampm_bluesky.analysis.primary.depth import DEPTH_STAGES, Depth, depth_in_force
from ampm_bluesky.analysis.primary.hindsight import with_hindsight
from ampm_bluesky.analysis.results.base import Result, RunInfo, plain
from ampm_bluesky.analysis.stage import CALLBACKS
from ampm_bluesky.errors import InputError
from ampm_bluesky.uncertainty.quantity import Quantity

CHECKLIST = (
    "detector",
    "modulator",
    "linearity",
    "pump_phase",
    *DEPTH_STAGES,
    "detector_phase",
    "system",
)
# What a calibration is quoted by. "depth" is the depth in force.
_QUOTED = {
    "detector": ("psi", "epsilon"),
    "detector_phase": ("theta",),
    "modulator": ("psi", "epsilon"),
    "pump_phase": ("theta",),
    "depth": ("phi_rms", "alpha_rms"),
    "system": ("k_phi", "k_alpha", "am_rejection"),
}
UNCHECKED = "Not checked on"
_FREQUENCY_TOLERANCE = 1e-6
_POWER_TOLERANCE_DB = 0.05


def still_valid(stages: Iterable[str], repeated: str) -> list[str]:
    """Those of `stages`, given in the order made, that do not build on the `repeated` one."""
    stale, kept = {repeated}, []
    for stage in stages:
        callback = CALLBACKS[stage]
        if stage in stale or stale.intersection(callback.needs + callback.wants):
            stale.add(stage)
        else:
            kept.append(stage)
    return kept


def assumed_shares(quantities: Iterable[Quantity]) -> dict[str, float]:
    """For each setting behind an assumed term, its largest share of a variance. Largest first."""
    largest: dict[str, float] = {}
    for quantity in quantities:
        terms = [term for term in quantity.terms if term.basis == "assumed" and term.u]
        for key in {key for term in terms for key in term.settings}:
            share = sum((term.u / quantity.u) ** 2 for term in terms if key in term.settings)
            largest[key] = max(share, largest.get(key, 0.0))
    # Rounded, so that equal shares keep one order on every machine.
    return dict(sorted(largest.items(), key=lambda item: (-round(item[1], 9), item[0])))


def settings_to_state(quantities: Iterable[Quantity]) -> list[str]:
    return list(assumed_shares(quantities))


def check_conditions(run: RunInfo, frequency: float, power: float, simulated: bool) -> None:
    """Refuse a result that was made on another carrier, or on the other kind of bench."""
    if run.simulated != simulated:
        made, now = ("simulated", "real") if run.simulated else ("real", "simulated")
        raise InputError(
            f"Calibration {run.id[:8]} was made on a {made} bench, and this one is {now}.",
            "Calibrate this bench, and keep simulated runs in a folder of their own (--data).",
        )
    if (
        abs(frequency / run.carrier_frequency - 1) > _FREQUENCY_TOLERANCE
        or abs(power - run.carrier_power) > _POWER_TOLERANCE_DB
    ):
        raise InputError(
            f"Calibration {run.id[:8]} was made at {run.carrier_frequency / 1e6:.10g} MHz and "
            f"{run.carrier_power:g} dBm, but the carrier is at {frequency / 1e6:.10g} MHz and "
            f"{power:g} dBm.",
            "Set the carrier back, or calibrate again.",
        )


class Calibration(Mapping[str, Any]):
    """Results by stage name, in the order made. It never changes: `with_result` makes another."""

    def __init__(
        self, results: Iterable[Result] = (), notes: Iterable[str] = (), changed: Iterable[str] = ()
    ) -> None:
        self.notes = tuple(notes)  # warnings that belong to no one run; later runs record them
        self.changed = tuple(changed)  # settings, "depth_method" or "evaluation", in reprocessing
        self._results = with_hindsight({result.run.stage: result for result in results})

    def __getitem__(self, stage: str) -> Any:
        return self._results[stage]

    def __iter__(self) -> Iterator[str]:
        return iter(self._results)

    def __len__(self) -> int:
        return len(self._results)

    def with_result(self, result: Result) -> "Calibration":
        """With this result in force, and without those that built on its predecessor."""
        kept = (self[stage] for stage in still_valid(self, result.run.stage))
        return Calibration([*kept, result], self.notes, self.changed)

    def only(self, stages: Collection[str]) -> "Calibration":
        return Calibration((self[s] for s in self if s in stages), self.notes, self.changed)

    def noting(self, notes: Iterable[str] = (), changed: Iterable[str] = ()) -> "Calibration":
        return Calibration(self.values(), (*self.notes, *notes), (*self.changed, *changed))

    @property
    def runs(self) -> list[RunInfo]:
        return [result.run for result in self._results.values()]

    @property
    def id(self) -> str:
        """That of the checklist's newest run, or empty."""
        return next((run.id for run in reversed(self.runs) if run.stage in CHECKLIST), "")

    @property
    def simulated(self) -> bool:
        return any(run.simulated for run in self.runs)

    @property
    def evaluation(self) -> int:
        """The oldest evaluation version among the results."""
        return min((run.evaluation for run in self.runs), default=CURRENT_EVALUATION)

    @property
    def quoted(self) -> dict[tuple[str, str], Quantity]:
        """The quantities that it is quoted by, as far as it has come, by stage and field."""
        results = {**self._results, **({"depth": self.depth} if self.has_depth else {})}
        return {
            (stage, name): getattr(results[stage], name)
            for stage, names in _QUOTED.items()
            if stage in results
            for name in names
        }

    @property
    def has_depth(self) -> bool:
        return any(stage in self for stage in DEPTH_STAGES)

    @property
    def depth(self) -> Depth:
        return depth_in_force(self)

    @property
    def warnings(self) -> list[str]:
        found = [warning for run in self.runs for warning in run.warnings]
        found = [*(self.depth.warnings if self.has_depth else ()), *self.notes, *found]
        if self.evaluation == 1:  # a result that release 1.0.0 stored does not say so itself
            found.append(OVERCONFIDENT)
        # What a bench can never check comes last, so that it does not bury what happened today.
        return sorted(dict.fromkeys(found), key=lambda warning: warning.startswith(UNCHECKED))

    def _section(self, *stages: str) -> dict[str, Any] | None:
        merged: dict[str, Any] = {}
        for stage in filter(self.__contains__, stages):
            merged |= plain(self[stage])
            del merged["run"]
        return merged or None

    def basis_json(self, quantities: Iterable[Quantity]) -> dict[str, int | list[str]]:
        """The keys by which any JSON says how its `quantities` were evaluated."""
        return {
            "evaluation": self.evaluation,
            "changed_settings": list(self.changed),
            "settings_to_state": settings_to_state(quantities),
        }

    def to_json(self) -> dict[str, Any]:
        """What `ampm calibrate --json` prints. A stage that has not run is null."""
        runs = [run for run in self.runs if run.stage in CHECKLIST]
        depth = None
        if self.has_depth:
            depth = {k: v for k, v in plain(self.depth).items() if k not in ("run", "warnings")}
            depth |= {stage: self._section(stage) for stage in DEPTH_STAGES}
        return {
            "id": self.id,
            "simulated": self.simulated,
            "carrier_frequency": runs[-1].carrier_frequency if runs else None,
            "carrier_power": runs[-1].carrier_power if runs else None,
            "readings": sum(run.readings for run in runs),
            "bench_time": sum(run.bench_time for run in runs),
            "runs": {run.stage: run.uid for run in runs},
            "warnings": self.warnings,
            **self.basis_json(self.quoted.values()),
            "detector": self._section("detector_phase", "detector"),
            "modulator": self._section("modulator", "pump_phase"),
            "linearity": self._section("linearity"),
            "depth": depth,
            "system": self._section("system"),
        }

    def __repr__(self) -> str:
        return f"Calibration({self.id[:8]}: {', '.join(self) or 'empty'})"

    def _repr_mimebundle_(self, **options: Any) -> dict[str, str]:
        from ampm_bluesky.reports.console.tables import calibration_table, mimebundle

        return mimebundle(calibration_table(self, warnings=True))
