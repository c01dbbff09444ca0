"""The one way in which a figure becomes a user's file."""

from pathlib import Path

from matplotlib.backend_bases import FigureCanvasBase
from matplotlib.figure import Figure

from ampm_bluesky.errors import InputError
from ampm_bluesky.formats.writing import output_file


def check_plot_name(path: Path) -> None:
    kinds = set(FigureCanvasBase.get_supported_filetypes()) - {"pgf"}  # which needs TeX
    if path.suffix[1:].lower() not in kinds:
        raise InputError(
            f"{path} does not name a kind of plot.", "End it in a format: .png, .svg or .pdf."
        )


def save_figure(path: Path, figure: Figure, mark: str = "") -> None:
    """`mark` is a warning that goes up the right edge, where no plot has anything."""
    check_plot_name(path)
    if mark:
        figure.set_layout_engine("constrained", rect=(0, 0, 0.975, 1))
        figure.text(0.997, 0.5, mark, rotation=90, ha="right", va="center", size=7, color="#b00")
    with output_file(path) as scratch:
        figure.savefig(scratch)
