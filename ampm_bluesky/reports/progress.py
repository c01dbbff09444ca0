"""One line for each stage, as it starts and as it ends."""

from typing import Any

from rich.console import Console

from ampm_bluesky.analysis._callback import CALLBACKS


class Progress:
    """A bluesky callback. Runs of other plans pass by in silence."""

    def __init__(self, console: Console) -> None:
        self._console = console
        self._started: dict[str, float] = {}

    def __call__(self, name: str, doc: dict[str, Any]) -> None:
        if name == "start" and "ampm" in doc:
            ours, self._started[doc["uid"]] = doc["ampm"], doc["time"]
            stages = ours.get("chain", {}).get("stages")
            count = f"[{stages.index(ours['stage']) + 1}/{len(stages)}] " if stages else ""
            self._console.print(f"{count}{CALLBACKS[ours['stage']].title} ... ", end="")
        elif name == "stop" and self._started.pop(doc["run_start"], None) is not None:
            events = doc.get("num_events", {})
            readings = sum(
                n for stream, n in events.items() if stream not in ("baseline", "result")
            )
            ending = {"success": f"{readings} readings", "abort": "stopped", "fail": "FAILED"}
            self._console.print(ending[doc["exit_status"]])
