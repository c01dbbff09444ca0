"""Refuses run metadata that the journal or the catalog would change silently."""

import math
from collections.abc import Mapping

import numpy as np

from ampm_bluesky.errors import InputError

LARGEST = 2**53 - 1  # Tiled clips any number beyond this, whole or not
MAX_DEPTH = 32
MAX_BYTES = 1_000_000
_AS_TEXT = "Give it as a string instead."


def check_metadata(md: Mapping[str, object]) -> None:
    """Raise InputError, naming the key, unless `md` reads back from the store as it is.

    Tuples and real numpy arrays pass: they come back with the same values.
    """
    if not isinstance(md, Mapping):
        raise InputError(f"Metadata must be a dict, not {type(md).__name__}.", "Pass md={...}.")
    _Walk().visit(md, "", 0)


def _refuse(key: str, why: str, remedy: str) -> InputError:
    return InputError(f"The metadata {key[:200]!r} cannot be stored faithfully: {why}.", remedy)


class _Walk:
    def __init__(self) -> None:
        self.size = 0

    def visit(self, value: object, key: str, depth: int) -> None:
        self.size += len(value) if isinstance(value, str) else 8
        if self.size > MAX_BYTES:
            raise _refuse(key, "it takes the metadata past 1 MB", "Record bulk data as a reading.")
        if depth > MAX_DEPTH:
            raise _refuse(key, f"it is nested more than {MAX_DEPTH} deep", "Flatten it.")
        if isinstance(value, np.ndarray | np.generic):
            if value.dtype.kind not in "biufU":
                raise _refuse(key, f"its type is numpy's {value.dtype}", _AS_TEXT)
            value = value.tolist()
        if isinstance(value, Mapping):
            for name, item in value.items():
                inner = f"{key}.{name}" if key else str(name)
                if not isinstance(name, str):
                    raise _refuse(inner, "the key is not a string", "Use a string as the key.")
                self.visit(name, inner, depth)
                self.visit(item, inner, depth + 1)
        elif isinstance(value, list | tuple):
            for index, item in enumerate(value):
                self.visit(item, f"{key}[{index}]", depth + 1)
        elif value is not None:
            _check_scalar(value, key)


def _check_scalar(value: object, key: str) -> None:
    if isinstance(value, str):
        # Lone surrogates are not UTF-8, and a server's PostgreSQL refuses NUL.
        if "\0" in value or value.encode(errors="replace").decode() != value:
            raise _refuse(key, "it holds a NUL or an undecodable character", "Remove it.")
    elif not isinstance(value, int | float):
        raise _refuse(key, f"JSON has no {type(value).__name__}", _AS_TEXT)
    elif isinstance(value, float) and not math.isfinite(value):
        raise _refuse(key, f"JSON has no {value}", "Give it as None or as a string instead.")
    elif abs(value) > LARGEST:
        raise _refuse(key, f"the catalog clips numbers beyond ±{LARGEST}", _AS_TEXT)
