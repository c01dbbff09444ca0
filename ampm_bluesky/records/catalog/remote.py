"""A Tiled server as the catalog."""

import hashlib
import os
from pathlib import Path
from typing import TYPE_CHECKING
from urllib.parse import urlsplit

from ampm_bluesky.errors import InputError
from ampm_bluesky.records.catalog.api_key import KEY_VARIABLE, describe

if TYPE_CHECKING:
    from ampm_bluesky.records.catalog.delivery import Destination

TIMEOUT_S = 30.0
CONNECT_TIMEOUT_S = 3.0


def check_url(url: str) -> str:
    """The catalog's address. A refusal does not repeat it, since it may hold a secret."""
    try:
        parts = urlsplit(url.strip())
        valid = parts.scheme in ("http", "https") and bool(parts.hostname) and parts.port != 0
    except ValueError:
        valid = False
    if not valid:
        raise InputError(
            "The catalog's address is not an http or https URL.",
            "Give it as http://HOST:PORT, or with /api/v1/metadata/PATH for a container.",
        )
    if parts.query or parts.fragment or "@" in parts.netloc:
        raise InputError(
            "The catalog's address must not hold a key, a password or a query.",
            f"Put the key in the environment variable {KEY_VARIABLE}.",
        )
    return parts.geturl().rstrip("/")


def undelivered(url: str, error: BaseException) -> InputError:
    refused = getattr(getattr(error, "response", None), "status_code", 0) in (401, 403)
    why = f"it refused the key in {KEY_VARIABLE}" if refused else describe(error)
    return InputError(
        f"Cannot deliver to the catalog at {url} ({why}).",
        "The runs are safe in the journal. The next command with this --catalog delivers them.",
    )


def connect(root: Path, url: str) -> "Destination":
    import httpx
    from tiled.client import Context, from_context

    from ampm_bluesky.records.catalog.delivery import Destination
    from ampm_bluesky.records.catalog.ledger import is_corrupt

    # One plain request first: Tiled's client retries a dead server for most of a minute.
    timeout = httpx.Timeout(TIMEOUT_S, connect=CONNECT_TIMEOUT_S)
    httpx.head(url, timeout=CONNECT_TIMEOUT_S)
    key = os.environ.get(KEY_VARIABLE, "").strip() or None
    context, node = Context.from_any_uri(url, api_key=key, timeout=timeout)
    if key is None and context.server_info.authentication.required:
        context.close()  # from_context would prompt for a password
        raise InputError(f"it needs a key, and {KEY_VARIABLE} is not set")
    client = from_context(context, node_path_parts=node, remember_me=False)

    ledger = root / "delivered" / f"{hashlib.sha256(url.encode()).hexdigest()[:16]}.db"
    ledger.parent.mkdir(exist_ok=True)
    if is_corrupt(ledger):
        ledger.unlink(missing_ok=True)  # runs that the server has are recognised, not sent again
    destination = Destination(root, client, ledger, ledger.with_suffix(".lock"))
    destination.notice_losses()
    return destination
