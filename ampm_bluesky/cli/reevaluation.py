"""The options that replace recorded settings of the power-ratio depth."""

from pathlib import Path
from typing import Annotated

from typer import Option

Budget = Annotated[
    Path | None, Option(metavar="FILE", help="Another type B budget for the power ratio.")
]
AttenuatorDb = Annotated[
    float | None, Option(metavar="X", help="Another loss for the reference attenuator, in dB.")
]
Attenuator = Annotated[
    Path | None,
    Option(metavar="FILE", help="The reference attenuator's .s2p file, for its loss."),
]
