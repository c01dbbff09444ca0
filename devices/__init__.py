"""The bench as ophyd devices."""

from ampm_bluesky.devices._bench import Bench
from ampm_bluesky.devices._detector import CorrectedDetector
from ampm_bluesky.devices._factories import make_bench, make_instrument
from ampm_bluesky.devices._modulator import ReferenceModulator

__all__ = ["Bench", "CorrectedDetector", "ReferenceModulator", "make_bench", "make_instrument"]
