"""`ampm runs`: what a store holds."""

from datetime import datetime
from itertools import islice
from typing import Annotated, TypedDict

import typer
from rich.table import Table

from ampm_bluesky.cli.options import DEFAULT_DATA, AsJson, Data
from ampm_bluesky.cli.output import err, out, print_json, warn
from ampm_bluesky.contract.documents import stage_start
from ampm_bluesky.errors import InputError
from ampm_bluesky.notices import Code, Notice, warnings_json
from ampm_bluesky.records.store import RunSummary, Store


class _Row(TypedDict):
    """A run, as the JSON gives it. Another plan's has no id, stage or simulated."""

    uid: str
    time: float
    plan_name: str
    status: str
    reason: str
    id: str | None
    stage: str | None
    simulated: bool | None
    digest: str | None


def runs(
    data: Data = DEFAULT_DATA,
    limit: Annotated[int, typer.Option(min=1, metavar="N", help="List the latest N runs.")] = 20,
    everything: Annotated[bool, typer.Option("--all", help="List every run.")] = False,
    as_json: AsJson = False,
) -> None:
    """List the stored runs, newest first.

    The stages of one calibration share an ID, which `ampm reprocess` and `ampm report` take.
    """
    store = Store(data)
    warnings: list[Notice] = []
    found = store.runs(on_error=lambda error: warnings.append(_unreadable(error)))
    rows = [_row(store, run, warnings) for run in (found if everything else islice(found, limit))]
    more = next(found, None) is not None
    if as_json:
        print_json({"runs": rows, "more": more, **warnings_json(warnings)})
    elif rows:
        out.print(_table(rows))
        if more:
            err.print("There are older runs: see --limit and --all.")
    else:
        out.print(f"No runs in {store.path}. Try: ampm calibrate --sim", soft_wrap=True)
    for warning in warnings:
        warn(warning)


def _unreadable(error: InputError) -> Notice:
    return Notice(Code.UNREADABLE_RUN, str(error))


def _row(store: Store, run: RunSummary, warnings: list[Notice]) -> _Row:
    ours = stage_start(run.start)
    status, digest = run.status, None
    try:
        digest = store.digest(run.uid, arrays=False)
    except InputError as error:
        status = "altered"
        warnings.append(_unreadable(error))
    return {
        "uid": run.uid,
        "time": run.time,
        "plan_name": run.plan_name,
        "status": status,
        "reason": run.reason,
        "id": ours.get("id") if ours else None,
        "stage": ours["stage"] if ours else None,
        "simulated": ours.get("simulated") if ours else None,
        "digest": digest,
    }


def _table(rows: list[_Row]) -> Table:
    table = Table(box=None, pad_edge=False)
    for title in ("Started", "Run", "ID"):
        table.add_column(title, no_wrap=True)
    for title in ("Stage or plan", "Status"):
        table.add_column(title, overflow="fold")
    for row in rows:
        cells = (
            _local_time(row["time"]),
            row["uid"][:8],
            str(row["id"] or "-")[:8],
            f"{row['stage'] or row['plan_name'] or '-'}{' (simulated)' * bool(row['simulated'])}",
            f"{row['status']}: {row['reason'][:200]}" if row["reason"] else row["status"],
        )
        # Other people's text must not reach the terminal as control codes.
        table.add_row(*("".join(c if c.isprintable() else " " for c in cell) for cell in cells))
    return table


def _local_time(seconds: float) -> str:
    try:
        return f"{datetime.fromtimestamp(seconds):%Y-%m-%d %H:%M:%S}"
    except (ValueError, OverflowError, OSError):
        return "-"
