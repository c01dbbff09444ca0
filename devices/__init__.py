"""The bench as ophyd devices."""

from ampm_bluesky.devices.bench import Bench
from ampm_bluesky.devices.detector import CorrectedDetector
from ampm_bluesky.devices.factories import make_bench, make_instrument
from ampm_bluesky.devices.modulator import ReferenceModulator

__all__ = ["Bench", "CorrectedDetector", "ReferenceModulator", "make_bench", "make_instrument"]
