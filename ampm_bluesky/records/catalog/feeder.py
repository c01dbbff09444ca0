"""The child process that feeds the catalog. It reads orders on stdin and reports on stdout."""

import logging
import os
import signal
import sys
import threading
import time
from pathlib import Path
from typing import TYPE_CHECKING, NoReturn

from ampm_bluesky.records.catalog import api_key, embedded, remote
from ampm_bluesky.records.catalog.background import FINISH

if TYPE_CHECKING:
    from ampm_bluesky.records.catalog.delivery import Destination

RETRY_S = 30.0


class Feeder:
    def __init__(self, root: Path, url: str) -> None:
        self._root, self._url = root, url
        self._wake, self._finish = threading.Event(), threading.Event()
        self._destination: Destination | None = None
        self._said: set[str] = set()

    def listen(self) -> None:
        while order := os.read(0, 1):
            if order == FINISH:
                self._finish.set()
            self._wake.set()
        _abandon()

    def run(self) -> None:
        while True:
            self._wake.clear()
            last = self._finish.is_set()
            done = self._feed()
            if last or (self._finish.is_set() and not done):
                break
            self._wake.wait(None if done else RETRY_S)
        if self._destination is not None:
            self._destination.client.context.close()  # SQLite then folds its logs into the files

    def _feed(self) -> bool:
        for thorough in (False, True):
            try:
                if not self._url:
                    if thorough:
                        embedded.close(self._root / "catalog")  # it is checked only when closed
                    self._destination = embedded.connect(self._root, thorough=thorough)
                elif self._destination is None:
                    self._destination = remote.connect(self._root, self._url)
                problems = self._destination.catch_up()
            except Exception as error:
                self._destination = None
                if self._url:
                    self._say(str(remote.undelivered(self._url, error)))
                    return False
                if thorough:
                    self._say(f"The catalog is behind the journal: {api_key.describe(error)}")
            else:
                for problem in problems:
                    self._say(problem)
                return True
        return False

    def _say(self, message: str) -> None:
        if message not in self._said:
            self._said.add(message)
            print(message, flush=True)


def _watch_parent(parent: int) -> None:
    """The pipe stays open if the parent had forked, so watch the process as well."""
    while os.getppid() == parent:
        time.sleep(0.5)
    _abandon()


def _abandon() -> NoReturn:
    """The parent is gone. A half-written run is redone next time."""
    if os.name == "posix" and os.getpgrp() == os.getpid():
        os.killpg(os.getpid(), signal.SIGKILL)  # and Tiled's command, if it runs
    os._exit(1)


def main() -> None:
    logging.getLogger("ampm_bluesky.records").addHandler(logging.StreamHandler(sys.stdout))
    os.environ.setdefault("TILED_RETRY_ATTEMPTS", "2")
    feeder = Feeder(Path(sys.argv[1]), sys.argv[2])
    threading.Thread(target=feeder.listen, daemon=True).start()
    threading.Thread(target=_watch_parent, args=(os.getppid(),), daemon=True).start()
    feeder.run()
    os._exit(0)  # all is committed, and unloading Tiled takes a second


if __name__ == "__main__":
    main()
