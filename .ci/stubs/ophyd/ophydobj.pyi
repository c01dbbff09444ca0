from collections.abc import Callable
from typing import Any

class OphydObject:
    name: str
    parent: Any
    @property
    def connected(self) -> bool: ...
    def subscribe(
        self, callback: Callable[..., None], event_type: str | None = None, run: bool = True
    ) -> int: ...
    def destroy(self) -> None: ...
