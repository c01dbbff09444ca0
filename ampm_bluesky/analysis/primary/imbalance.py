"""A modulator's ψ, ε and θ from a table that someone else recorded."""

import numpy as np
from numpy.typing import ArrayLike

from ampm_bluesky.analysis.primary.channel import channel_design, channel_matrix
from ampm_bluesky.analysis.results.primary import Imbalance
from ampm_bluesky.theory import iq
from ampm_bluesky.theory.fitting import fit_readings
from ampm_bluesky.uncertainty.ledger import Ledger


def fit_imbalance(drive: ArrayLike, response: ArrayLike) -> Imbalance:
    """ψ, ε and θ from rows of (v_I, v_Q) and of the (x, y) that they gave, in any units.

    It fits (x, y) = C·(v_I, v_Q) + offsets, with the C of `iq.modulator_errors`.
    """
    count = len(np.asarray(drive))
    design = np.stack([channel_design(drive, np.full(count, k)) for k in (0, 1)], axis=1)
    # A recorded table is taken as it is: its owner knows best which rows to leave out.
    fit = fit_readings(design, response, floor=np.inf)
    if fit.dof < 1:
        raise ValueError("At least four rows are needed.")
    channel = channel_matrix(fit.values)
    if fit.scatter > 0.2 * np.ptp(np.asarray(response), axis=0).max() or not np.any(channel):
        raise ValueError("The responses do not follow the drives.")
    ledger = Ledger("table")
    psi, epsilon, theta = iq.modulator_errors(channel_matrix(ledger.fitted("scatter", fit)))
    return Imbalance(
        ledger.quantity(psi, "rad"), ledger.quantity(epsilon, "1"), ledger.quantity(theta, "rad")
    )
