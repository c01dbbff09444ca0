"""Spares the embedded Tiled server work that only a shared server needs.

None of this changes what is stored: a test compares the result with a stock server's.
"""

import sys
from importlib.machinery import ModuleSpec
from importlib.metadata import version
from types import ModuleType
from typing import Any

# Tiled imports these at once, for reading, sparse data and web clients. Writing uses none.
# Other releases may differ, so they get all their imports, and start a second or two later.
_TRIED_WITH = {"tiled": "0.2.20", "bluesky-tiled-plugins": "2.0.12"}
_UNUSED_FOR_WRITING = (
    "dask.dataframe",
    "redis",
    "redis.asyncio",
    "redis.asyncio.sentinel",
    "sparse",
    "xarray",
)
_UNUSED_ROUTERS = {
    "tiled.graph.router": ("create_router",),
    "tiled.server.zarr": ("get_zarr_router_v2", "get_zarr_router_v3"),
}


class _Placeholder(ModuleType):
    """A module whose every name is an empty class: enough for annotations and isinstance."""

    def __init__(self, name: str) -> None:
        super().__init__(name)
        self.__spec__ = ModuleSpec(name, None)  # Tiled asks whether it is installed

    def __getattr__(self, name: str) -> type:
        if name.startswith("__"):
            raise AttributeError(name)
        setattr(self, name, empty := type(name, (), {}))
        return empty


def skip_unused_imports() -> None:
    """Only for the feeder's own process, which does nothing but write."""
    if any(version(name) != tried for name, tried in _TRIED_WITH.items()):
        return
    sys.modules.setdefault("scipy", None)  # type: ignore[arg-type]  # dask does without it
    import dask  # noqa: F401 - the parent of a placeholder
    from fastapi import APIRouter

    for name in (*_UNUSED_FOR_WRITING, *_UNUSED_ROUTERS):
        module = sys.modules.setdefault(name, _Placeholder(name))
        for factory in _UNUSED_ROUTERS.get(name, ()):
            setattr(module, factory, lambda *_: APIRouter())
        parent, _, child = name.rpartition(".")
        if parent in sys.modules:
            setattr(sys.modules[parent], child, module)


class _Unannounced(dict[Any, Any]):
    def __bool__(self) -> bool:
        return False


def skip_dependency_overrides(app: Any) -> None:
    """While an app has any override, FastAPI inspects every dependency anew for each request.

    That is two thirds of a request's time. Tiled's one override returns the same cached
    settings as the original, and Tiled still finds it by key.
    """
    app.dependency_overrides = _Unannounced(app.dependency_overrides)


def skip_stream_closing(http_client: Any) -> None:
    """TiledWriter tells live subscribers as each node ends. An embedded server has none."""
    import httpx

    send = http_client.send

    def send_unless_closing(request: Any, **options: Any) -> Any:
        if request.method == "DELETE" and request.url.path.startswith("/api/v1/stream/close/"):
            return httpx.Response(200, request=request)
        return send(request, **options)

    http_client.send = send_unless_closing
