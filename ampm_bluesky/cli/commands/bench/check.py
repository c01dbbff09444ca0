"""`ampm check`"""

from collections.abc import Iterable
from dataclasses import asdict
from functools import partial
from typing import TYPE_CHECKING

from ampm_bluesky.cli.bench import BenchOptions, running, with_bench
from ampm_bluesky.cli.options import AsJson
from ampm_bluesky.cli.output import out, print_json
from ampm_bluesky.errors import MeasurementError

if TYPE_CHECKING:
    from ampm_bluesky.plans.wiring.check import Finding

_STYLES = {"ok": "green", "warning": "yellow", "FAILED": "bold red", "skipped": "dim"}


@partial(with_bench, stores=False)
def check(where: BenchOptions, as_json: AsJson = False) -> None:
    """Identify each instrument, and test each signal path at a safe level.

    Nothing is stored. If a test fails, the exit status is 1.
    """
    with running(where, checking=True) as session:
        from ampm_bluesky.plans.wiring.check import check_bench

        findings = session.run(check_bench(session.bench))
    failed = [finding.item for finding in findings if finding.verdict == "FAILED"]
    if as_json:
        rows = [asdict(finding) for finding in findings]
        print_json({"ok": not failed, "simulated": where.sim, "findings": rows})
    else:
        show_findings(findings, where.sim)
    if failed:
        raise MeasurementError(f"The check failed for: {', '.join(failed)}.")


def show_findings(findings: Iterable["Finding"], simulated: bool) -> None:
    from rich.table import Column
    from rich.text import Text

    from ampm_bluesky.display import new_table, titled

    found = Column("Found, and what to do", overflow="fold")
    table = new_table("Item", "Result", found, title=titled("Bench check", simulated), tight=True)
    for each in findings:
        text = Text(each.found)
        if each.remedy:
            text.append(f"\n{each.remedy}", "bold")
        table.add_row(Text(each.item), Text(each.verdict, _STYLES[each.verdict]), text)
    out.print(table)
