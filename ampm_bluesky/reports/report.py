"""A certificate or a measurement's report in Python, and the rules for its file."""

import html
import os
import warnings
from collections.abc import Mapping
from functools import cached_property
from pathlib import Path

from ampm_bluesky.analysis.results.noise import DUT_STAGES
from ampm_bluesky.analysis.spectra.view import Limit
from ampm_bluesky.errors import InputError
from ampm_bluesky.formats.writing import check_targets, output_file
from ampm_bluesky.notices import Notice
from ampm_bluesky.records.changes import DepthMethod, GivenSettings, Request
from ampm_bluesky.records.issued import check_number, record_number
from ampm_bluesky.records.selection import find_runs
from ampm_bluesky.records.source import STORE_IN_USE, Source, Stored, open_source
from ampm_bluesky.records.store import Store
from ampm_bluesky.reports.certificate.content import gather
from ampm_bluesky.reports.certificate.dcc import country_warnings
from ampm_bluesky.reports.certificate.details import given_details
from ampm_bluesky.reports.certificate.files import render
from ampm_bluesky.reports.certificate.model import Certificate
from ampm_bluesky.reports.certificate.number import issue_of
from ampm_bluesky.reports.measurement.content import MeasurementContent, gather_measurement
from ampm_bluesky.reports.measurement.page import render_measurement
from ampm_bluesky.reports.printing.logo import logo_url
from ampm_bluesky.reports.printing.page import Layout
from ampm_bluesky.reports.printing.pdf import check_drawable, check_pdf_writer, pdf_of

_KINDS = {".html": "html", ".htm": "html", ".pdf": "pdf", ".xml": "xml"}


class Report:
    """What `report` returns. A notebook shows it inline, and `save` writes it."""

    def __init__(
        self, store: Source, content: Certificate | MeasurementContent, layout: Layout
    ) -> None:
        self.store, self.content, self.layout = store, content, layout

    @property
    def number(self) -> str:
        return self.content.number

    @property
    def draft(self) -> bool:
        """Whether it is marked as not fit to be signed, because too much of it is assumed."""
        return self.content.draft

    @property
    def warnings(self) -> list[Notice]:
        """In full, with the advice for the operator. Each is a string with a `code`."""
        return list(self.content.warnings)

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> Path:
        """Write it as .html, .pdf or .xml, and record its number, as `ampm report` does."""
        path = Path(path).expanduser()
        for notice in issue(self, path, overwrite):
            warnings.warn(notice, stacklevel=2)
        return path.absolute()

    def to_html(self) -> str:
        """The whole page. Its number is recorded only by `save`."""
        return self._page

    @cached_property
    def _page(self) -> str:
        if isinstance(self.content, MeasurementContent):
            return render_measurement(self.content, self.layout)
        return render(self.content, ".html", self.layout)

    def _repr_html_(self) -> str:
        # In a frame, the page's styles and the notebook's cannot reach each other. The sandbox
        # allows no script. With an origin of its own, a frame is late for a print or a screenshot.
        return (
            f'<iframe sandbox="allow-same-origin" title="{html.escape(repr(self))}" '
            f'srcdoc="{html.escape(self._page)}" '
            'style="width: 100%; max-width: 210mm; height: 240mm; border: 1px solid #bbb"></iframe>'
        )

    def __repr__(self) -> str:
        mark = f"{self.content.mark} " if self.content.mark else ""
        return f"<{mark}{self.content.title.lower()} {self.number}>"


def check_output(path: Path, overwrite: bool) -> str:
    """The kind of file that `path` names. Refuse one that cannot or must not be written."""
    if (kind := _KINDS.get(path.suffix.lower())) is None:
        raise InputError(
            f"{path} does not name a kind of certificate.", "End it in .html, .pdf or .xml."
        )
    # An empty file, such as a script's temporary one, holds nothing to lose.
    if not overwrite and path.is_file() and path.stat().st_size:
        raise InputError(
            f"{path} exists, and may be a certificate that was issued.",
            "Name another file, or give --overwrite to replace it.",
        )
    if kind == "pdf":
        check_pdf_writer()
    return kind


def issue(document: Report, path: Path, overwrite: bool) -> list[Notice]:
    """Write the file and record the number. Returns the warnings that this gives rise to."""
    store, content = document.store, document.content
    kind = check_output(path, overwrite)
    check_targets([path], store=store.path if isinstance(store, Store) else None)
    if kind == "pdf" and document.layout.logo:
        check_drawable(document.layout.logo)
    notices = country_warnings(content.details) if kind == "xml" else []
    text = _dcc(document) if kind == "xml" else document.to_html()
    data = pdf_of(text) if kind == "pdf" else text.encode(errors="replace")
    check_output(path, overwrite)  # again, since the drawing takes seconds
    issued = None if content.number_follows else issue_of(content)
    notices += check_number(store, issued) if issued else []
    with output_file(path) as scratch:
        scratch.write_bytes(data)
    return notices + (record_number(store, issued) if issued else [])


def _dcc(document: Report) -> str:
    if isinstance(document.content, MeasurementContent):
        raise InputError(
            "A measurement's report has no XML.",
            "Save it as .html or .pdf. For the DCC of its calibration, give certificate=True.",
        )
    return render(document.content, ".xml", document.layout)


def report(
    data: Stored = STORE_IN_USE,
    identifier: str | None = None,
    *,
    details: str | os.PathLike[str] | Mapping[str, object] | None = None,
    logo: str | os.PathLike[str] | None = None,
    annex: bool = True,
    certificate: bool = False,
    fit: bool = False,
    limit: Limit | None = None,
    attenuator_db: float | None = None,
    attenuator: str | os.PathLike[str] | None = None,
    budget: str | os.PathLike[str] | None = None,
    settings: GivenSettings | None = None,
    depth_method: DepthMethod | None = None,
    evaluation: int | None = None,
) -> Report:
    """A calibration's certificate, by default the latest's, or a noise measurement's report.

    `data` is a store's folder, or a Tiled catalog as its client or its URL.
    `details` (a TOML file or a mapping) is what the laboratory states, such as the customer and
    the number. `logo` is a PNG, JPEG or SVG file. `annex=False` leaves out the laboratory's
    diagnostics. `fit` and `limit` (a mask) add a power law and a verdict to a measurement's
    report, and `certificate` gives the certificate of its calibration instead. The other keywords
    evaluate the readings anew, as those of `reprocess` do.
    """
    store = open_source(data)
    layout = Layout("" if logo is None else logo_url(Path(logo).expanduser()), annex)
    request = Request(attenuator_db, attenuator, budget, settings, depth_method, evaluation)
    stated = given_details(details)
    runs = find_runs(store, identifier, even_unfinished=() if certificate else DUT_STAGES)
    content: Certificate | MeasurementContent
    if runs[-1].stage in DUT_STAGES and not certificate:
        content = gather_measurement(store, runs, stated, request, fit, limit)
    elif fit or limit is not None:
        raise InputError(
            "Only the report of a noise measurement, as .html or .pdf, has a fit or a limit.",
            "Give a measurement's id from `ampm runs`, or leave them out.",
        )
    else:
        content = gather(store, runs, stated, request, by_id=identifier is not None)
    if not content.number_follows:  # a number that is taken is refused before it is even shown
        check_number(store, issue_of(content))
    return Report(store, content, layout)
