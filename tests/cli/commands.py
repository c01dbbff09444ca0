"""Runs commands as a user would, on stores that a test makes."""

import contextlib
import json
import types
from unittest import mock

from typer.testing import CliRunner

from ampm_bluesky import Store
from ampm_bluesky.cli.app import app
from tests.direct import Lab


def ampm(*words):
    return CliRunner().invoke(app, list(map(str, words)), catch_exceptions=False)


def ampm_json(*words):
    return json.loads(ampm(*words, "--json").stdout)


def flat(text):
    """Without the terminal's line breaks."""
    return " ".join(text.split())


def real_lab(*arguments, **config):
    """The simulator under identities that the software takes for real instruments."""
    lab = Lab(*arguments, **config)
    for name, served in lab.served.items():
        served.driver.identity = lambda name=name: f"Maker,{name},1"
        served.identity = served.driver.identity()
    return lab


def stored(lab, data, plan):
    with Store(data).writer(feed_catalog=False) as write:
        lab.subscribers[:] = [write]
        return lab.run(plan)


def remove_run(data, uid):
    (journal,) = (data / "journal").rglob(f"*{uid}*.jsonl")
    journal.unlink()


@contextlib.contextmanager
def direct_bench(command, make_lab):
    """The command runs on a simulator without sockets, and feeds no catalog."""

    @contextlib.contextmanager
    def running(where):
        lab, store = make_lab(), Store(where.data)
        with store.writer(feed_catalog=False) as write:
            lab.subscribers.append(write)
            yield types.SimpleNamespace(
                bench=lab.bench,
                store=store,
                engine=types.SimpleNamespace(subscribe=lab.subscribers.append),
                run=lambda plan, **_: lab.run(plan),
            )

    with mock.patch(f"ampm_bluesky.cli.commands.bench.{command}.running", running):
        yield
