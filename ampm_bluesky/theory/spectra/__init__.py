"""The spectrum engine.

averager = Averager(sample_rate)
averager.add(block)                    # or add_record(record), any number of times
spectrum = log_spectrum(averager.stages())
"""

from ampm_bluesky.theory.spectra.averaging import Averager
from ampm_bluesky.theory.spectra.fine_spectrum import FineSpectrum
from ampm_bluesky.theory.spectra.log_bins import CrossSpectrum, Spectrum, log_spectrum
from ampm_bluesky.theory.spectra.spurs import Spur

__all__ = ["Averager", "CrossSpectrum", "FineSpectrum", "Spectrum", "Spur", "log_spectrum"]
