from dataclasses import replace

import numpy as np
import pytest
from rich.console import Console

from ampm_bluesky.reports.spectra.spectrum import S_ALPHA, S_PHI, SpectrumReport, spectrum_tables
from ampm_bluesky.reports.spectra.spectrum_plot import spectrum_figure
from ampm_bluesky.theory.spectra.log_bins import Spectrum


def test_calibration_widens_the_band_and_a_callers_flags_are_shown():
    f = np.array([10.0, 100.0])
    spectrum = Spectrum(f, f / 2, f * 2, np.full(2, 1e4), np.ones((2, 2)), None, ())
    channels = [S_ALPHA, replace(S_PHI, calibration_u=np.array([0, 0.01]))]
    report = SpectrumReport(spectrum, channels, "[DUT]", flags={"floor": f > 50})
    columns = report.columns()
    assert columns["s_phi_u"] == pytest.approx([0.01, 0.01414], rel=1e-3)
    assert columns["s_phi_high"] == pytest.approx([1.0196, 1.0277], abs=1e-3)
    assert columns["s_phi_low"] == pytest.approx([0.9804, 0.9723], abs=1e-3)

    console = Console(width=100)
    with console.capture() as capture:
        console.print(spectrum_tables(report))
    assert capture.get().count("floor") == 1
    assert "[DUT]" in capture.get()
    (legend,) = spectrum_figure(report).legends
    assert [text.get_text() for text in legend.get_texts()] == ["S_α", "S_φ", "floor"]
