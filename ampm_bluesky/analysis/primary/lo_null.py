"""The dc biases that null the modulator's LO leakage.

The paper's "Correction of the I-Q modulator" finds them by inspection. Here the leakage's power is
fitted as a·i² + b·q² + c·i·q + d·i + e·q + f in the two biases, whose vertex gives them, in V.
"""

from collections.abc import Sequence

import numpy as np

from ampm_bluesky.contract.points import Point
from ampm_bluesky.contract.roles import INSTRUMENTS
from ampm_bluesky.errors import MeasurementError
from ampm_bluesky.theory import iq
from ampm_bluesky.theory.fitting import fit_readings
from ampm_bluesky.uncertainty.ledger import Ledger

COARSE = ((0, 0), (1, 0), (-1, 0), (0, 1), (0, -1), (1, 1))  # six points fix a paraboloid

FINE = ((1, 0), (-1, 0), (0, 1), (0, -1))

COARSE_STEP, FINE_STEP = 0.2, 0.004  # of the working drive


def null_bias(
    ledger: Ledger, points: Sequence[Point], power: np.ndarray, meter: str
) -> iq.Vector[iq.Real]:
    """`power` is what the `meter` read at each point, in any linear unit."""
    name = INSTRUMENTS[meter].name
    bias = np.array([(point["audio_offset_i"], point["audio_offset_q"]) for point in points])
    if power.max() < 1.5 * power.min():
        raise MeasurementError(
            f"The LO leakage on the {name} does not follow the modulator's bias.",
            "Check the audio source's cables, the modulator switch, the carrier path switch and "
            f"the {meter}'s input.",
        )
    centre = bias[power.argmin()]
    i, q = (bias - centre).T
    # An analyzer's noise is in dB, so each reading is weighted by its own power.
    design = np.c_[i * i, q * q, i * q, i, q, np.ones_like(i)] / power[:, None]
    fit = fit_readings(design, np.ones_like(power), floor=0.05)
    a, b, c, d, e, _ = ledger.fitted(f"{meter} noise", fit)
    if not (a.x > 0 and 0.1 < b.x / a.x < 10 and c.x**2 < 3 * a.x * b.x):
        raise MeasurementError(
            f"The LO leakage on the {name} has no minimum in the two biases.",
            f"Check both cables from the audio source to the modulator, and that the {meter}'s "
            "readings are steady.",
        )
    step = iq.apply(iq.inverse(((2 * a, c), (c, 2 * b))), (d, e))
    return float(centre[0]) - step[0], float(centre[1]) - step[1]
