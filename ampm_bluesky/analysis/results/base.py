"""What every stage's result has in common."""

import dataclasses
import functools
import json
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from types import MappingProxyType
from typing import Any, Self

from pydantic import TypeAdapter

from ampm_bluesky.uncertainty.quantity import Quantity


@dataclass(frozen=True)
class RunInfo:
    """Where a result came from."""

    uid: str = ""
    id: str = ""  # shared by the runs of one calibration or measurement
    stage: str = ""
    time: float = 0.0  # of its start, in Unix seconds
    simulated: bool = False
    carrier_frequency: float = 0.0  # Hz
    carrier_power: float = 0.0  # dBm, at the source
    tone_frequency: float = 0.0  # Hz
    readings: int = 0
    bench_time: float = 0.0  # s
    warnings: tuple[str, ...] = ()
    evaluation: int = 1  # the version that computed the result; release 1.0.0 stored none


_adapter: Callable[[type], TypeAdapter[Any]] = functools.cache(TypeAdapter)


# Marks a field that only later stages read. It is stored, but is neither shown nor promised.
INTERNAL = MappingProxyType({"internal": True})


def public_fields(result: Any) -> list[str]:
    return [f.name for f in dataclasses.fields(result) if f.metadata != INTERNAL]


def plain(value: Any) -> Any:
    """Results, quantities and containers of them as the JSON that users see."""
    if isinstance(value, Quantity):
        return value.to_json()
    if dataclasses.is_dataclass(value):
        return {name: plain(getattr(value, name)) for name in public_fields(value)}
    if isinstance(value, Mapping):
        return {key: plain(item) for key, item in value.items()}
    return [plain(item) for item in value] if isinstance(value, tuple | list) else value


@dataclass(frozen=True)
class Result:
    """Fields hold quantities, finite floats, text, and tuples or frozen dataclasses of these."""

    run: RunInfo = field(default=RunInfo(), kw_only=True, repr=False)

    def quantities(self) -> dict[str, Quantity]:
        return {name: value for name, value in vars(self).items() if isinstance(value, Quantity)}

    def dump(self) -> str:
        """The stored form, with correlations. It is text because Tiled clips large numbers."""
        return json.dumps(_adapter(type(self)).dump_python(self, mode="json"), allow_nan=False)

    @classmethod
    def load(cls, stored: str) -> Self:
        result: Self = _adapter(cls).validate_python(json.loads(stored))
        return result

    def _repr_mimebundle_(self, **options: Any) -> dict[str, str]:
        from ampm_bluesky.reports.console.tables import mimebundle, result_table

        return mimebundle(result_table(self))
