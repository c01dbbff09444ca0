"""The names that `ampm shell` and the Queue Server's startup module offer."""

import contextlib
import dataclasses
import functools
import inspect
import logging
import types
from collections.abc import Callable, Generator, Iterator
from typing import TYPE_CHECKING

from ampm_bluesky.cli.bench import BenchOptions, open_bench
from ampm_bluesky.cli.commands.bench import crosscheck
from ampm_bluesky.cli.commands.bench.check import show_findings
from ampm_bluesky.records.catalog.background import feeding
from ampm_bluesky.records.journal.locks import store_lock
from ampm_bluesky.records.plan_writer import PlanWriter, keeps_store
from ampm_bluesky.records.store import Store

if TYPE_CHECKING:
    from bluesky import Msg, RunEngine

    from ampm_bluesky.devices import Bench

SomePlan = Generator["Msg", object, object]


@dataclasses.dataclass(frozen=True)
class Workspace:
    engine: "RunEngine"
    bench: "Bench"
    store: Store
    names: dict[str, object]  # what the user can type: those three, and every plan


def _reading_from(data: str, plan: Callable[..., SomePlan]) -> Callable[..., SomePlan]:
    """The plan, with this session's store as the default of its `data`."""
    signature = inspect.signature(plan)
    if "data" not in signature.parameters:
        return plan

    @functools.wraps(plan)
    def bound(*args: object, **kwargs: object) -> SomePlan:
        return (yield from plan(*args, **{"data": data, **kwargs}))

    parameters = signature.parameters.values()
    bound.__signature__ = signature.replace(  # type: ignore[attr-defined]
        parameters=[p.replace(default=data) if p.name == "data" else p for p in parameters]
    )
    return bound


@keeps_store
def _keeping_result(names: dict[str, object], simulated: bool, plan: SomePlan) -> SomePlan:
    """A RunEngine returns uids, and would drop what the plan returns."""
    from ampm_bluesky.analysis import Calibration
    from ampm_bluesky.plans.wiring.check import Finding

    names["last_result"] = None  # never that of an earlier plan
    names["last_result"] = result = yield from plan
    if isinstance(result, list) and result and isinstance(result[0], Finding):
        show_findings(result, simulated)  # a check emits no documents
    elif isinstance(result, Calibration) and "crosscheck" in result:
        crosscheck.present(result, as_json=False, csv=None, plot=None)  # it spans several runs
    return result


@contextlib.contextmanager
def workspace(where: BenchOptions, make_engine: Callable[[], "RunEngine"]) -> Iterator[Workspace]:
    """A connected bench, and a RunEngine that stores its runs and has the store for each plan."""
    logging.getLogger("caproto").addHandler(logging.NullHandler())  # it misses a repeater
    opening, store = open_bench(where), Store(where.data, catalog_url=where.catalog)
    with store_lock(store.path):
        pass  # a store that cannot be written is refused now, and not at the first plan
    with (
        feeding(store.path, store.catalog_url) as on_stop,
        contextlib.closing(PlanWriter(store, on_stop)) as write,
        opening as bench,
    ):
        from ampm_bluesky import plans

        engine = make_engine()
        engine.subscribe(write)
        ours = {n: _reading_from(str(store.path), getattr(plans, n)) for n in plans.__all__}
        module = types.ModuleType(plans.__name__, plans.__doc__)
        vars(module).update(ours, __all__=list(ours))
        names = dict[str, object](RE=engine, bench=bench, store=store, plans=module, **ours)
        engine.preprocessors.append(functools.partial(_keeping_result, names, where.sim))
        try:
            yield Workspace(engine, bench, store, names)
        finally:
            if engine.state == "paused":  # the drive is still on
                engine.abort("The session ended.")
