"""The sweeps of the depth and of the response that a store holds for a calibration."""

from collections.abc import Callable, Iterator

from ampm_bluesky.analysis import Calibration
from ampm_bluesky.analysis.evaluation import evaluation_of
from ampm_bluesky.analysis.results.analyzer import AnalyzerResult, TonesResult
from ampm_bluesky.analysis.results.response import ResponseResult
from ampm_bluesky.contract.documents import StageStart, stage_start
from ampm_bluesky.records.replay import Replay
from ampm_bluesky.records.store import Store


def stored_responses(
    store: Store, calibration: Calibration, wanted: Callable[[StageStart], bool]
) -> Iterator[ResponseResult]:
    """Those made under its system stage, newest first. Only the `wanted` runs are evaluated."""
    if "system" not in calibration:
        return
    made_with = ["system", calibration["system"].run.uid]
    for run in store.runs():
        ours = stage_start(run.start)
        if ours is None or run.status != "success" or ours["stage"] != "response":
            continue
        if made_with in ours["in_force"] and wanted(ours):
            # Under its own sweep of the depth, which its drives were corrected by.
            replay, under = Replay(store), calibration
            for stage, uid in ours["in_force"]:
                if stage == "flatness":
                    under = under.with_result(replay.result(store.find(uid)))
            response = replay.callback(run, under).result()
            assert isinstance(response, ResponseResult)
            yield response


def with_stored_flatness(store: Store, calibration: Calibration) -> Calibration:
    """The calibration with the newest sweep of the depth that was made under it, if any was."""
    if "heterodyne" not in calibration:
        return calibration
    depth = calibration["heterodyne"].run
    for run in store.runs():
        if run.uid == depth.uid:
            break
        if (
            run.stage == "flatness"
            and run.status == "success"
            and [depth.stage, depth.uid] in run.ours["in_force"]
        ):
            found = Replay(store).result(run)
            return calibration.with_result(found)
    return calibration


def with_stored_response(store: Store, results: Calibration) -> Calibration:
    """The results with the newest response of their k_φ, unless they have one or need none."""
    of_analyzer = results.newest(AnalyzerResult) or results.newest(TonesResult)
    if "system" not in results or "response" in results or of_analyzer:
        return results
    version = results["system"].run.evaluation
    found = stored_responses(store, results, lambda ours: evaluation_of(ours) <= version)
    response = next(found, None)
    return results if response is None else results.with_result(response)
