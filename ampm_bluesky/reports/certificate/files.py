"""A certificate as one HTML page, or as a Digital Calibration Certificate."""

import base64
import io
import math
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jinja2
import matplotlib
from markupsafe import Markup, escape
from matplotlib.figure import Figure

from ampm_bluesky.analysis import Quantity
from ampm_bluesky.reports.certificate import text as certificate_text
from ampm_bluesky.reports.certificate.content import Certificate
from ampm_bluesky.reports.console import analyzer
from ampm_bluesky.reports.live.stage_plots import PLOTS, draw_stage
from ampm_bluesky.uncertainty.basis import percent
from ampm_bluesky.uncertainty.rounding import expanded_db, rounded, shown
from ampm_bluesky.uncertainty.terms import Term

# What XML forbids or a reader cannot see, and what would reverse the digits that follow it.
_UNPRINTABLE = re.compile(
    "[\x00-\x08\x0b\x0c\x0e-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]"
)
_SMALL_SHARE = 1e-3
_D_SI = {
    "1": r"\one",
    "A": r"\ampere",
    "dB": r"\decibel",
    "Hz": r"\hertz",
    "rad": r"\radian",
    "V": r"\volt",
    "V/rad": r"\volt\radian\tothe{-1}",
    "W": r"\watt",
    "°C": r"\degreecelsius",
    "%": r"\percent",
}


def render(certificate: Certificate, suffix: str) -> str:
    """The text of the file, for the suffix ".html" or ".xml"."""
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        finalize=_printable,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    environment.filters |= {"css": _css_text, "symbols": _symbols, "minus": _minus}
    return environment.get_template(f"certificate{suffix}.j2").render(
        c=certificate,
        d=certificate.details,
        text=certificate_text,
        analyzer=analyzer,
        shown=shown,
        percent=percent,
        rounded=rounded,
        expanded_db=expanded_db,
        budget_rows=_budget_rows,
        stage_pictures=_stage_pictures,
        correction_picture=_correction_picture,
        d_si=_D_SI,
    )


def _printable(value: Any) -> Any:
    if not isinstance(value, str):
        return value
    cleaned = _UNPRINTABLE.sub("\ufffd", str(value))
    return Markup(cleaned) if isinstance(value, Markup) else cleaned


def _css_text(text: str) -> str:
    """The inside of a CSS string, where HTML's escapes mean nothing."""
    return re.sub(r"[^A-Za-z0-9-]", lambda found: f"\\{ord(found[0]):06x}", _printable(text))


def _symbols(text: str) -> Markup:
    """Our own labels, with k_φ set as a subscript."""
    return Markup(re.sub(r"_(rms|φ|α)", r"<sub>\1</sub>", str(escape(text))))


def _minus(number: str) -> str:
    return number.replace("-", "−")


def _budget_rows(quantity: Quantity, kind: str) -> tuple[str, list[tuple[str, ...]]]:
    """The unit, and rows of source, type, basis, u, ν and share. The last is the sum."""
    scale, unit = (
        {
            "gain": (100 / abs(quantity.value), "%"),
            "angle": (math.degrees(1), "°"),
        }.get(kind, (1.0, quantity.unit))
        if quantity.value
        else (1.0, quantity.unit)
    )

    def row(source: str, letter: str, basis: str, u: float, dof: float | None) -> tuple[str, ...]:
        freedom = "" if dof is None else f"{dof:.0f}" if dof < 1e4 else "∞"
        return (
            source,
            letter,
            basis,
            rounded(0, u * scale)[1],
            freedom,
            f"{100 * (u / quantity.u) ** 2:.1f}",
        )

    terms = quantity.budget()
    rows, small = [], dict[str, list[Term]]()
    for term in terms:
        if (term.u / quantity.u) ** 2 < _SMALL_SHARE:
            small.setdefault(term.basis, []).append(term)
    for term in terms:
        if len(group := small.get(term.basis, [])) < 2 or term not in group:
            rows.append(row(term.source, term.kind, term.basis, term.u, term.dof or math.inf))
    for basis, group in small.items():
        if len(group) > 1:
            u = math.hypot(*(term.u for term in group))
            rows.append(row(f"{len(group)} smaller terms", "", basis, u, None))
    return "" if unit == "1" else unit, [*rows, row("combined", "", "", quantity.u, quantity.dof)]


def _picture(draw: Callable[[Any, Figure], Any], subject: Any, height: float) -> str:
    """An SVG image as a data URL."""
    style: Any = {"font.size": 8.5, "svg.hashsalt": "ampm", "svg.fonttype": "path"}
    with matplotlib.rc_context(style):
        figure, file = Figure(figsize=(7, height), layout="constrained"), io.BytesIO()
        draw(subject, figure)
        figure.savefig(file, format="svg", metadata={"Date": None})
    return f"data:image/svg+xml;base64,{base64.b64encode(file.getvalue()).decode()}"


def _stage_pictures(certificate: Certificate) -> list[tuple[str, str]]:
    return [
        (record.title, _picture(draw_stage, record.callback, 2.25))
        for record in certificate.records
        if record.callback and record.run.stage in PLOTS
    ]


def _correction_picture(certificate: Certificate) -> str:
    return _picture(analyzer.draw_correction, certificate.analyzer, 3.4)
