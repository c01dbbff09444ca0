"""Bench time."""

import time


class Clock:
    """Bench time in seconds. The simulator substitutes a virtual one."""

    def now(self) -> float:
        return time.time()

    def wait(self, seconds: float) -> None:
        time.sleep(seconds)
