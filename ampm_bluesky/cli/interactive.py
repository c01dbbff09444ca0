"""IPython, set up for the bench."""

import contextlib
import logging
import os
import signal
import sys
import threading
import time
from collections.abc import Iterator
from types import FrameType, TracebackType
from typing import TYPE_CHECKING

from ampm_bluesky.cli.bench import BenchOptions, Watchful
from ampm_bluesky.cli.output import err, out, warn
from ampm_bluesky.cli.workspace import Workspace, workspace
from ampm_bluesky.errors import AmpmError, InputError
from ampm_bluesky.records.store import Store
from ampm_bluesky.version import __version__

if TYPE_CHECKING:
    from bluesky import RunEngine
    from IPython.core.interactiveshell import ExecutionResult, InteractiveShell
    from tiled.client.container import Container

    from ampm_bluesky.devices import Bench

_CLEAN_UP_S = 60.0
_HINTS = (
    ("RE(calibrate(bench))", "run the whole calibration"),
    ("RE(restore(bench))", "verify the stored one, and put it in force"),
    ("RE(measure_noise(bench))", "measure the DUT's noise"),
    ("last_result", "what the last plan found"),
    ("bench.calibration.get()", "the calibration in force"),
    ("catalog[-1].primary.read()", "the readings of the last run"),
    ("plans.<Tab>, calibrate?", "all plans, and help on one"),
)


def _banner(where: BenchOptions, store: Store) -> str:
    bench = "a SIMULATED bench" if where.sim else f"the bench of {where.bench}"
    hints = "".join(f"  {typed:<28} {does}\n" for typed, does in _HINTS)
    return (
        f"ampm-bluesky {__version__} on {bench}. Runs go to {store.path}\n\n{hints}\n"
        "Ctrl-C pauses a plan; RE.resume() or RE.abort() follows. Ctrl-D leaves.\n"
    )


def _has_display() -> bool:
    """Matplotlib falls back on a backend without windows if it finds no display or toolkit."""
    import matplotlib.pyplot as plt
    from matplotlib.backends import backend_registry

    try:
        plt.switch_backend(plt.get_backend())
    except ImportError as error:  # MPLBACKEND names one that cannot start
        warn(f"There will be no live plots: {error}")
        plt.switch_backend("agg")
    return backend_registry.resolve_backend(plt.get_backend())[1] is not None


def _engine(plots: bool) -> "RunEngine":
    from bluesky import RunEngine

    from ampm_bluesky.reports.live.progress import LiveTables

    if plots:
        from ampm_bluesky.reports.live.plots import LivePlots

        engine = RunEngine(during_task=(windows := LivePlots()))
        engine.subscribe(windows)
    else:
        engine = RunEngine(during_task=Watchful())
    engine.subscribe(LiveTables(out))
    return engine


def _catalog(store: Store) -> "Container":
    from ampm_bluesky.records.catalog.opening import open_catalog

    if store.catalog_url:
        try:
            return open_catalog(store.path, catalog_url=store.catalog_url)
        except InputError as error:
            warn(f"{error} Here, `catalog` is the store's own.")
    return open_catalog(store.path)


@contextlib.contextmanager
def shell_workspace(where: BenchOptions, plots: bool = False) -> Iterator[Workspace]:
    """What is defined at the shell's first prompt."""
    # The RunEngine logs a traceback for every error that it raises too.
    for name in ("bluesky", "ophyd"):
        logging.getLogger(name).addHandler(logging.NullHandler())
    with workspace(where, lambda: _engine(plots)) as opened:
        import bluesky.plan_stubs as bps
        import bluesky.plans as bp
        import numpy as np

        opened.names.update(catalog=_catalog(opened.store), bp=bp, bps=bps, np=np)
        yield opened


def _show_error(
    shell: "InteractiveShell",
    kind: type[BaseException],
    error: BaseException,
    traceback: TracebackType | None,
    tb_offset: int | None = None,
) -> None:
    """Our errors are one line; `%tb` still has the traceback."""
    from bluesky.utils import FailedStatus, RunEngineInterrupted

    cause = error.__cause__ if isinstance(error, FailedStatus) else error
    sys.last_type, sys.last_value, sys.last_traceback = kind, error, traceback
    if isinstance(cause, AmpmError):
        err.print(f"Error: {cause}", style="red")
    elif not isinstance(error, RunEngineInterrupted):
        shell.showtraceback((kind, error, traceback), tb_offset=tb_offset)
    elif shell.user_ns["RE"].state == "paused":
        err.print("Paused. RE.resume() goes on; RE.abort() gives up and makes the bench safe.")


def _show_new_calibrations(shell: "InteractiveShell", bench: "Bench") -> None:
    from ampm_bluesky.cli.results import show_calibration

    shown = [bench.calibration.get().id]

    def after_cell(result: "ExecutionResult | None") -> None:
        now = bench.calibration.get()
        if result is not None and result.success and now.id != shown[0] and now.has_depth:
            shown[0] = now.id
            out.print()
            show_calibration(now, as_json=False, show_budgets=False)

    shell.events.register("post_run_cell", after_cell)


def _leave_safely_on_signals(engine: "RunEngine") -> None:
    """A closed terminal or a `kill` must not leave the drive on."""

    def leave(number: int) -> None:
        with contextlib.suppress(Exception):  # it may be idle
            engine.abort("The shell was ended by a signal.")
        deadline = time.monotonic() + _CLEAN_UP_S
        while engine.state != "idle" and time.monotonic() < deadline:
            time.sleep(0.05)
        # Every document is on disk, and the child processes end with this one.
        os._exit(128 + number)

    def handler(number: int, frame: FrameType | None) -> None:
        if handled.is_set():
            return
        handled.set()
        if number != signal.SIGTERM:
            quiet = os.open(os.devnull, os.O_WRONLY)  # printing would now fail the clean-up
            for descriptor in (1, 2):
                os.dup2(quiet, descriptor)
        if engine.state == "running":  # this thread is waiting for the plan, and must go on
            threading.Thread(target=leave, args=(number,)).start()
        else:
            leave(number)

    handled = threading.Event()
    numbers = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]
    for number in numbers:
        signal.signal(number, handler)
    if os.name == "posix":
        _wake_main_thread(numbers, handled)


def _wake_main_thread(numbers: list[int], handled: threading.Event) -> None:
    """Repeat a signal until its handler has run.

    One that reaches another thread, or comes just before a plain prompt starts to read, would
    otherwise wait for the next key.
    """
    arrivals, sink = os.pipe()
    os.set_blocking(sink, False)
    signal.set_wakeup_fd(sink, warn_on_full_buffer=False)
    main = threading.get_ident()

    def repeat() -> None:
        while (number := os.read(arrivals, 1)[0]) not in numbers:
            pass
        while not handled.wait(0.2):
            signal.pthread_kill(main, number)

    threading.Thread(target=repeat, daemon=True).start()


def run_shell(where: BenchOptions, plots: bool) -> None:
    plots = plots and _has_display()
    with shell_workspace(where, plots) as opened:
        from bluesky.utils import FailedStatus, RunEngineInterrupted
        from IPython.terminal.ipapp import TerminalIPythonApp
        from traitlets.config import Config

        config = Config()
        config.TerminalInteractiveShell.banner1 = _banner(where, opened.store)
        config.TerminalInteractiveShell.enable_tip = False
        config.TerminalInteractiveShell.confirm_exit = False
        # A profile of its own: the default one may start a facility's RunEngine and devices.
        app = TerminalIPythonApp.instance(config=config, user_ns=opened.names, profile="ampm")
        app.auto_create = True
        app.initialize([])
        if plots:
            app.shell.enable_matplotlib()  # keeps the windows alive at the prompt
            sys.modules["matplotlib"].rcParams["figure.raise_window"] = False
        app.shell.set_custom_exc((AmpmError, FailedStatus, RunEngineInterrupted), _show_error)
        _show_new_calibrations(app.shell, opened.bench)
        _leave_safely_on_signals(opened.engine)
        app.start()
