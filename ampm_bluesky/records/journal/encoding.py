"""Documents as strict JSON. What JSON lacks becomes an object with one tag, such as `$float`."""

import json
import math
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

from ampm_bluesky.errors import InputError

if TYPE_CHECKING:
    import numpy as np

Document = dict[str, Any]  # of any kind and any plan, so its keys are open
INLINE_SIZE = 64  # arrays with more elements go beside the journal


def encode_line(
    name: str, doc: Mapping[str, object], put_array: Callable[["np.ndarray"], Mapping[str, object]]
) -> bytes:
    """One journal line. `put_array` stores a large array and returns the reference to it."""

    def encode(value: object, key: object) -> object:
        if value is None or isinstance(value, str | int):
            return value
        if isinstance(value, float):
            return value if math.isfinite(value) else {"$float": repr(float(value))}
        if isinstance(value, Mapping):
            if all(isinstance(k, str) and not k.startswith("$") for k in value):
                return {k: encode(v, k) for k, v in value.items()}
            return {"$dict": [[encode(k, key), encode(v, k)] for k, v in value.items()]}
        if isinstance(value, list | tuple):
            return [encode(item, key) for item in value]
        if isinstance(value, complex):
            return {"$complex": [encode(value.real, key), encode(value.imag, key)]}
        if isinstance(value, bytes):
            return {"$bytes": value.hex()}
        if hasattr(value, "__array__"):
            return encode_array(value, key)
        raise InputError(
            f"The value of {key!r} in a {name} document cannot be stored: "
            f"JSON has no {type(value).__name__}.",
            "Give it as a string, a number or an array.",
        )

    def encode_array(value: object, key: object) -> object:
        import numpy as np

        array = np.asarray(value)
        plain = array.dtype.kind in "biufcSU" and array.dtype.char not in "gG"
        if array.dtype.hasobject or (plain and isinstance(value, np.generic)):
            return encode(array.tolist(), key)
        if array.size > INLINE_SIZE or not plain:
            return {"$npy": put_array(array)}
        return {"$array": [array.dtype.str, array.shape, encode(array.ravel().tolist(), key)]}

    text = json.dumps([name, encode(doc, name)], allow_nan=False, separators=(",", ":"))
    return text.encode() + b"\n"


def decode_line(line: bytes, get_array: Callable[[Document], object]) -> tuple[str, Document]:
    """The inverse of `encode_line`. Raises ValueError for anything else."""

    def restore(item: Document) -> object:
        if len(item) != 1:
            return item
        ((tag, value),) = item.items()
        match tag:
            case "$float":
                return float(value)
            case "$complex":
                return complex(*value)
            case "$bytes":
                return bytes.fromhex(value)
            case "$dict":
                return {_hashable(k): v for k, v in value}
            case "$npy":
                return get_array(value)
            case "$array":
                import numpy as np

                dtype, shape, values = value
                return np.array(values, dtype=dtype).reshape(shape)
        return item

    try:
        name, doc = json.loads(line, object_hook=restore if b'{"$' in line else None)
    except (TypeError, KeyError, RecursionError) as error:
        raise ValueError(str(error)) from error
    if not (isinstance(name, str) and isinstance(doc, dict)):
        raise ValueError("not a [name, document] pair")
    return name, doc


def _hashable(key: object) -> object:
    return tuple(map(_hashable, key)) if isinstance(key, list) else key
