"""The plot of a system's response."""

import numpy as np
from matplotlib.figure import Figure

from ampm_bluesky.analysis.results.response import ResponseResult
from ampm_bluesky.reports.spectra.response import run_title
from ampm_bluesky.units import amplitudes_db


def response_figure(result: ResponseResult) -> Figure:
    """Every gain, then the shape of the strongest two, and the phase of the others."""
    picture = Figure(figsize=(8, 7), layout="constrained")
    gain, shape, phase = picture.subplots(3, sharex=True)
    swept = np.array(result.frequency)
    dense = np.geomspace(swept[0], swept[-1], 200)
    strongest = np.abs(result.matrix).min(axis=0).argmax(axis=0)
    for output, port in enumerate(result.outputs):
        for q, name in enumerate("αφ"):
            color = f"C{2 * output + q}"
            for f, style, label in ((swept, ".", None), (dense, "-", f"{name} to {port}")):
                value = result.at(f)[:, output, q]
                level = amplitudes_db(value)
                gain.semilogx(f, level, style, color=color, label=label)
                if output == strongest[q]:
                    shape.plot(f, level - level[0], style, color=color)
                else:  # turned by the first value, so that a gain near 180° does not wrap
                    turn = np.angle(value / value[0]) + np.angle(value[0])
                    phase.plot(f, np.degrees(turn), style, color=color)
    gain.set_ylabel("Gain, dB(V) or dB(V/rad)")
    shape.set_ylabel(f"Strongest outputs\nagainst {swept[0]:g} Hz (dB)")
    phase.set_ylabel("Phase against the\nstrongest output (°)")
    phase.set_xlabel("Fourier frequency (Hz)")
    gain.set_title(run_title(result))
    for axes in picture.axes:
        axes.grid(which="both", alpha=0.25)
    picture.legend(loc="outside lower center", ncols=4, fontsize="small", frameon=False)
    return picture
