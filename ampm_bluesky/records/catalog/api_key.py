"""A Tiled server's key comes from the environment, and is kept out of every message."""

import os

from ampm_bluesky.errors import InputError

KEY_VARIABLE = "TILED_API_KEY"


def describe(error: BaseException) -> str:
    """One line about a failure, free of the key."""
    ours = isinstance(error, InputError)
    return without_key(str(error) if ours else f"{type(error).__name__}: {error}")


def without_key(text: str) -> str:
    """The text as one short line, free of the key."""
    if key := os.environ.get(KEY_VARIABLE, "").strip():
        text = text.replace(key, "[key]")
    return " ".join(text.split())[:600]
