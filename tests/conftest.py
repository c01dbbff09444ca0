import gc
import os
import sys
import types

import pytest
from _pytest import runner
from hypothesis import settings

from ampm_bluesky.loopback import free_port, loopback_environment

# Before anything imports ophyd, caproto or pyepics.
os.environ.update(loopback_environment(free_port()))
os.environ.setdefault("OPHYD_CONTROL_LAYER", "caproto")
os.environ.update(MPLBACKEND="Agg", OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")
os.environ["AMPM_FEED_CATALOG"] = "0"  # it takes seconds: see the `feeder` fixture

# Without cached byte code, each of the tests' many processes would compile the package again.
sys.dont_write_bytecode = False
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
# The workers inherit these, by which glibc reuses a record's memory and does not map it anew.
os.environ.update(MALLOC_MMAP_THRESHOLD_=str(2**25), MALLOC_TRIM_THRESHOLD_=str(2**28))
gc.set_threshold(50_000)

# pytest deletes PYTEST_CURRENT_TEST after each test. If caproto's search thread is copying the
# environment just then, it dies, and no later test of this process can connect.
runner._update_current_test_var = lambda *_: None

settings.register_profile("quick", max_examples=30, derandomize=True, deadline=None, database=None)
settings.load_profile("quick")


def pytest_collection_finish():
    from ophyd.status import Status

    from ampm_bluesky.devices import signals

    def status(signal, timeout):
        """A time-out costs a thread, and a put of tests/direct.py has completed when it returns."""
        return Status(signal, timeout=None if signal.cl.name == "direct" else timeout)

    signals.Status = status
    gc.freeze()  # the modules and the tests stay, so the collector need not walk them again


def pytest_sessionfinish():
    gc.freeze()  # or pytest and Python each spend seconds collecting what is about to end anyway


def pytest_runtest_setup(item):
    if item.get_closest_marker("slow") and not os.environ.get("CI"):
        pytest.skip("slow: set CI=1 to run it")


@pytest.fixture(autouse=True)
def _forget_recorders():
    """One that outlived its test would be the default store of the next."""
    from ampm_bluesky.records.source import recording

    before = set(recording)
    yield
    for writer in set(recording) - before:
        del recording[writer]


@pytest.fixture
def feeder(monkeypatch):
    """Writers and commands feed the catalog in the background, as they do for a user."""
    monkeypatch.delenv("AMPM_FEED_CATALOG")


def _calibrate(lab, data):
    from ampm_bluesky import Store, plans

    with Store(data).writer(feed_catalog=False) as write:
        lab.subscribers.append(write)
        calibration = lab.run(plans.calibrate(lab.bench))
    return types.SimpleNamespace(calibration=calibration, documents=lab.documents, data=data)


@pytest.fixture(scope="session")
def calibrated(tmp_path_factory):
    """The default bench, calibrated once: `.calibration`, `.documents` and a store at `.data`.

    Shared by all tests, so copy the store before writing to it.
    """
    from tests.direct import Lab

    return _calibrate(Lab(), tmp_path_factory.mktemp("calibrated"))


@pytest.fixture(scope="session")
def stated(tmp_path_factory):
    """As `calibrated`, with the bench's figures stated, for small uncertainties and fine checks."""
    from tests.direct import stated_lab

    return _calibrate(stated_lab(), tmp_path_factory.mktemp("stated"))
