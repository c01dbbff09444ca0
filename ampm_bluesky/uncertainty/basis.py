"""Where the size of a budget's term comes from."""

from dataclasses import dataclass
from typing import Literal

Basis = Literal["measured", "stated", "assumed"]


@dataclass(frozen=True)
class Origin:
    """A term's basis: this bench's readings, the lab's word, or our default for ordinary parts.

    `settings` names what the lab would have to state for an assumed term to become a stated one.
    """

    basis: Basis
    settings: tuple[str, ...] = ()


MEASURED = Origin("measured")
STATED = Origin("stated")


def assumed(*settings: str) -> Origin:
    return Origin("assumed", settings)


def percent(share: float) -> str:
    """Whole per cent, where 0 means none at all."""
    return "<1" if 0 < share < 0.01 else f"{100 * share:.0f}"
