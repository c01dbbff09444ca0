"""The analysis in another process, behind bluesky's 0MQ proxy on loopback."""

import subprocess
import sys

from bluesky.callbacks.zmq import Publisher
from event_model import pack_event_page

from ampm_bluesky.analysis import Analysis
from ampm_bluesky.loopback import HOST, free_port
from tests.facility.servers import environment, started, wait_for

REMOTE = """
import pathlib, sys, threading
from bluesky.callbacks.zmq import Proxy, RemoteDispatcher
from ampm_bluesky.analysis import Analysis

threading.Thread(target=Proxy(sys.argv[1], sys.argv[2]).start, daemon=True).start()
dispatcher = RemoteDispatcher(sys.argv[2])
dispatcher.subscribe(lambda name, doc: pathlib.Path("listening").touch(), "start")
say = lambda text: print(text, flush=True)
dispatcher.subscribe(Analysis(lambda result: say(result.dump()), say))
dispatcher.start()
"""


def test_another_process_finds_the_same_results(calibrated, tmp_path):
    inward, outward = (f"{HOST}:{free_port()}" for _ in range(2))
    command = [sys.executable, "-c", REMOTE, inward, outward]
    with started(command, cwd=tmp_path, env=environment(), stdout=subprocess.PIPE) as remote:
        publish = Publisher(inward)

        def heard():  # what is sent before both ends have joined is lost
            publish("start", {"uid": "another plan", "time": 0})
            return (tmp_path / "listening").exists()

        try:
            wait_for(heard, "the subscriber")
            for pair in calibrated.documents:
                publish(*pair)
            for result in calibrated.calibration.values():
                assert remote.stdout.readline().decode().strip() == result.dump()
        finally:
            publish.close()


def analysed(documents):
    errors = []
    analysis = Analysis(on_error=errors.append)
    for pair in documents:
        analysis(*pair)
    return analysis.results, errors


def test_a_run_that_lost_an_event_has_no_result(calibrated):
    documents = list(calibrated.documents)
    steps = [doc.get("data", {}).get("step") for _, doc in documents]
    del documents[steps.index("sideband")]  # the fit would go through without it
    results, (error,) = analysed(documents)
    assert "1 event(s)" in str(error)
    assert results == list(calibrated.calibration.values())[1:]


def test_a_late_subscriber_begins_with_the_next_run_and_takes_pages(calibrated):
    paged = [
        ("event_page", pack_event_page(doc)) if name == "event" else (name, doc)
        for name, doc in calibrated.documents[4:]
    ]
    assert analysed(paged) == (list(calibrated.calibration.values())[1:], [])


def test_a_stage_of_a_newer_version_is_reported():
    start = {"uid": "0123456789", "time": 0, "ampm": {"stage": "future"}}
    results, (error,) = analysed([("start", start), ("stop", {"run_start": start["uid"]})])
    assert not results
    assert "Upgrade" in str(error)
