"""The loss of a two-port, such as the reference attenuator, from its Touchstone file."""

import io
import re
import warnings
from pathlib import Path

import numpy as np

from ampm_bluesky.errors import InputError, missing_extra
from ampm_bluesky.formats.traces.trace import Array
from ampm_bluesky.text import read_text
from ampm_bluesky.units import amplitudes_db


def attenuation_db(path: str | Path, frequency_hz: float) -> float:
    """-20 log10 |S21|, positive for a loss, interpolated in dB and never extrapolated."""
    frequency, loss_db = _read_loss(Path(path))
    slack = 1 + 1e-12  # a frequency written in GHz is not exact in Hz
    if not frequency[0] / slack <= frequency_hz <= frequency[-1] * slack:
        raise InputError(
            f"{path} covers {frequency[0]:g} Hz to {frequency[-1]:g} Hz, not {frequency_hz:g} Hz.",
            "Measure the attenuator over a range that includes the carrier.",
        )
    loss = float(np.interp(frequency_hz, frequency, loss_db))
    if not np.isfinite(loss):
        raise InputError(
            f"{path} has no S21 at {frequency_hz:g} Hz.", "Measure the transmission from port 1."
        )
    return loss


def _read_loss(path: Path) -> tuple[Array, Array]:
    try:
        # Not skrf.Network, which first tries to unpickle the file.
        from skrf.io.touchstone import Touchstone
    except ImportError:
        raise missing_extra("Reading a Touchstone file", "formats") from None

    def refusal(cause: str) -> InputError:
        return InputError(f"{path} {cause}.", "Save the measurement again as a whole .s2p file.")

    text = read_text(path)
    if (ports := re.search(r"\.s(\d+)p(?:\.gz)?$", path.name.lower())) and ports[1] != "2":
        raise refusal(f"has {ports[1]} port(s), and an attenuator has two")
    if not (options := re.search(r"^[ \t]*#.*", text, re.MULTILINE)):
        raise refusal("has no option line, such as '# GHz S DB R 50', to give its units")
    version = re.search(r"^[ \t]*\[version\]", text, re.MULTILINE | re.IGNORECASE)
    text = text[(version or options).start() :]  # titles and comments are of no use here
    if "." not in re.sub(r"(?m)[!#\[].*", "", text):
        text = text.replace(",", ".")
    file = io.StringIO(text)
    file.name = "network.ts" if version else "network.s2p"
    try:
        with warnings.catch_warnings(action="ignore"):
            frequency, s = Touchstone(file).get_sparameter_arrays()
            loss_db = -amplitudes_db(s[:, 1, 0])
    except Exception as error:  # the parser has no error type of its own
        raise refusal(f"is truncated, or not a two-port Touchstone file ({error})") from None
    if s.shape[1] != 2 or not len(frequency) or not np.all(np.diff(frequency) > 0):
        raise refusal("is not a two-port file with rising frequencies")
    return frequency, loss_db
