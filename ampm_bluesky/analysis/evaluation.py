"""Evaluation versions: a stored run gives the numbers that it gave when it was made.

Version 1 is that of release 1.0.0. Version 2 corrects or budgets the imperfections of an ordinary
bench, and gives an assumed term to each one that a run holds no reading of.
"""

from ampm_bluesky.contract.documents import StageStart
from ampm_bluesky.notices import Code, Notice

CURRENT_EVALUATION = 2
OVERCONFIDENT = Notice(
    Code.OVERCONFIDENT,
    "Evaluation version 1 is OVERCONFIDENT: it leaves out harmonics, pick-up, leakage and the "
    "switches, which can move k_φ by 0.4 dB on ordinary hardware. Give --evaluation 2 (in Python, "
    "evaluation=2) to evaluate the same readings with those terms.",
)


def evaluation_of(ours: StageStart) -> int:
    """The version that a run was made under, from our part of its start document."""
    return ours.get("evaluation", 1)
