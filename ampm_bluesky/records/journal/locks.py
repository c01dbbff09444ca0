"""The store's lock, and one for each open run. The operating system frees both after a crash."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from ampm_bluesky.errors import InputError

_LOOK_S = 0.1  # another reader may be looking at the same moment
_TAKE_S = 10.0


@contextmanager
def store_lock(root: Path) -> Iterator[None]:
    """Keep other writers out. InputError if there is one, or if the store is read-only."""
    lock = FileLock(root / "writer.lock", thread_local=False)
    try:
        (root / "journal").mkdir(parents=True, exist_ok=True)
        if not os.access(root / "journal", os.W_OK):
            raise PermissionError(0, "it is read-only")
        lock.acquire(timeout=0)
    except Timeout:
        raise InputError(
            f"Another program is writing to the store {root}.",
            "Wait for it to end, or choose another folder with --data.",
        ) from None
    except OSError as error:
        raise InputError(
            f"Cannot write to the store {root}: {error.strerror}.",
            "Choose a folder that you may write to with --data.",
        ) from error
    try:
        yield
    finally:
        lock.release()


def _lock_path(root: Path, number: int) -> Path:
    return root / "writing" / f"{number:06d}.lock"


class RunLock:
    """Tells a run that is being written from one whose writer has died. Held until `release`."""

    def __init__(self, root: Path, number: int) -> None:
        self._path = _lock_path(root, number)
        self._path.parent.mkdir(exist_ok=True)
        # Readers under other accounts must be able to try it.
        self._lock = FileLock(self._path, mode=0o666, thread_local=False)
        self._lock.acquire(timeout=_TAKE_S)

    def release(self) -> None:
        self._lock.release()
        with suppress(OSError):
            self._path.unlink()


def run_locks(root: Path) -> set[Path]:
    """The lock files of open runs, and any that a crash left. It changes when a run ends."""
    return set(root.glob("writing/*.lock"))


def is_being_written(root: Path, number: int) -> bool:
    path = _lock_path(root, number)
    if not path.exists():
        return False
    try:
        with FileLock(path, mode=0o666, timeout=_LOOK_S):
            return False
    except Timeout:
        return True
    except OSError:
        return False  # a read-only copy of the store, with the lock file that a crash left
