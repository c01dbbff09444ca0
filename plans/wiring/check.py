"""Is every instrument there, and is every cable where the stages expect it?"""

from dataclasses import dataclass
from typing import Any, Literal

from bluesky.protocols import Readable

from ampm_bluesky.contract.roles import INSTRUMENTS
from ampm_bluesky.errors import AmpmError
from ampm_bluesky.plans.runner.stage import Plan, move
from ampm_bluesky.plans.wiring.control import Tester
from ampm_bluesky.plans.wiring.signal_paths import PATHS, Caution

_REQUIRED = (
    *("carrier", "synthesizer", "audio", "lockin", "voltmeter", "power_meter", "analyzer"),
    *("path", "injection", "selector", "reference"),
)
_WITHOUT = {
    "preamp": "the power-ratio depth",
    **dict.fromkeys(("digitizer", "selector_a", "selector_b"), "the probe tone and the system"),
}


@dataclass(frozen=True)
class Finding:
    item: str
    verdict: Literal["ok", "warning", "FAILED", "skipped"]
    found: str
    remedy: str = ""


def _identify(bench: Any, name: str) -> Plan[Finding | None]:
    if name in bench.absent:
        if name in _REQUIRED:
            return Finding(name, "FAILED", "Absent.", f"Add [instruments.{name}] to the file.")
        if name in _WITHOUT:
            return Finding(name, "skipped", f"Absent, so a calibration omits {_WITHOUT[name]}.")
        return None
    instrument = bench.instruments[name]
    try:
        yield from move({instrument.refresh: 1})
    except AmpmError as error:
        return Finding(name, "FAILED", error.cause, error.remedy)
    return Finding(name, "ok", instrument.identity.get(), " ".join(instrument.unchecked))


def check_bench(bench: Readable) -> Plan[Any]:
    """Identify each instrument, and test each signal path at a third of the working drive.

    Nothing is stored. The plan returns one finding for each instrument and each path.

    Parameters
    ----------
    bench : Bench
        The bench.
    """
    findings = []
    for name in INSTRUMENTS:
        if finding := (yield from _identify(bench, name)):
            findings.append(finding)
    tester = Tester(bench)
    try:
        for item, test, needs in PATHS:
            sound = {each.item for each in findings if each.verdict in ("ok", "warning")}
            if lacking := [need for need in needs if need not in sound]:
                findings.append(Finding(item, "skipped", f"It needs: {', '.join(lacking)}."))
                continue
            try:
                findings.append(Finding(item, "ok", (yield from test(tester))))
            except AmpmError as error:
                verdict: Any = "warning" if isinstance(error, Caution) else "FAILED"
                findings.append(Finding(item, verdict, error.cause, error.remedy))
            yield from tester.rest()
    except Exception:
        yield from tester.rest()
        raise
    yield from tester.pass_through()
    return findings
