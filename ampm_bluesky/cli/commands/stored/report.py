"""`ampm report`"""

from pathlib import Path
from typing import Annotated

from typer import Exit, Option

from ampm_bluesky.cli.options import (
    DEFAULT_DATA,
    Attenuator,
    AttenuatorDb,
    Budget,
    Catalog,
    Data,
    Evaluation,
    Id,
    OtherDepthMethod,
    OtherSettings,
    option,
    stored_work,
)
from ampm_bluesky.cli.output import check_outputs, err, out, warn
from ampm_bluesky.cli.review import EXIT_STATUS, Fit, Limit

_PANEL = "What the certificate states; anything not given is 'not stated'"


def report(
    identifier: Id = None,
    output: Annotated[
        Path,
        Option("--output", "-o", metavar="FILE", help="An .html, a .pdf, or a PTB DCC as .xml."),
    ] = Path("certificate.html"),
    overwrite: Annotated[
        bool, Option("--overwrite", help="Replace the output file if it exists.")
    ] = False,
    logo: Annotated[Path | None, option("FILE", "The laboratory's, as PNG, JPEG or SVG.")] = None,
    no_annex: Annotated[
        bool, Option("--no-annex", help="Leave out the budgets, the stages and the records.")
    ] = False,
    certificate: Annotated[
        bool, Option("--certificate", help="For a measurement: its calibration's certificate.")
    ] = False,
    fit: Fit = False,
    limit: Limit = None,
    details: Annotated[
        Path | None,
        Option(
            metavar="FILE",
            help="TOML with the keys below, and laboratory_address, location, "
            "customer_address, serial_number, received, temperature_c, humidity_percent, "
            "operator, signatory_role and remarks.",
            rich_help_panel=_PANEL,
        ),
    ] = None,
    number: Annotated[str | None, option("TEXT", "The certificate's number.", _PANEL)] = None,
    laboratory: Annotated[str | None, option("TEXT", "Who issues it.", _PANEL)] = None,
    country: Annotated[
        str | None, option("CODE", "The laboratory's, as FR. A valid DCC needs it.", _PANEL)
    ] = None,
    customer: Annotated[str | None, option("TEXT", "Whom it is for.", _PANEL)] = None,
    item: Annotated[str | None, option("TEXT", "What was calibrated or measured.", _PANEL)] = None,
    conditions: Annotated[str | None, option("TEXT", "The ambient conditions.", _PANEL)] = None,
    traceability: Annotated[
        str | None, option("TEXT", "Your own sentence on the standards behind it.", _PANEL)
    ] = None,
    signatory: Annotated[str | None, option("TEXT", "Who signs it.", _PANEL)] = None,
    budget: Budget = None,
    attenuator_db: AttenuatorDb = None,
    attenuator: Attenuator = None,
    settings: OtherSettings = None,
    depth_method: OtherDepthMethod = None,
    evaluation: Evaluation = None,
    data: Data = DEFAULT_DATA,
    catalog: Catalog = None,
) -> None:
    """Write the certificate of a calibration or an analyzer, or a measurement's report."""
    check_outputs(output, inputs=[details, logo, limit, budget, attenuator, settings], store=data)
    from ampm_bluesky.reports import report as reporting
    from ampm_bluesky.reports.certificate.changes import setting_text
    from ampm_bluesky.reports.certificate.details import given_details
    from ampm_bluesky.reports.certificate.text import draft
    from ampm_bluesky.reports.measurement.content import MeasurementContent

    kind = reporting.check_output(output, overwrite)
    options = {
        "number": number,
        "laboratory": laboratory,
        "country": country,
        "customer": customer,
        "item": item,
        "conditions": conditions,
        "traceability": traceability,
        "signatory": signatory,
    }
    document = reporting.report(
        stored_work(data, catalog),
        identifier,
        details=given_details(details) | given_details(options, "the options"),
        logo=logo,
        annex=not no_annex,
        certificate=certificate or kind == "xml",
        fit=fit,
        limit=limit,
        attenuator_db=attenuator_db,
        attenuator=attenuator,
        budget=budget,
        settings=settings,
        depth_method=depth_method,
        evaluation=evaluation,
    )
    warnings = document.warnings + reporting.issue(document, output, overwrite)
    content = document.content
    if not isinstance(content, MeasurementContent):
        if content.asked != content.id:
            err.print(
                f"{content.asked[:8]} is not a calibration: this certifies {content.id[:8]}, the "
                f"one behind it. Its own results are shown by `ampm reprocess {content.asked[:8]}`."
            )
        if later := content.later_verification:
            err.print(
                f"The uncertainties include the change that verification {later.uid[:8]} saw "
                "since, so they may differ from the calibration's own table. For the figures of "
                f"that table, run `ampm report {content.id[:8]}`."
            )
    for note in content.reevaluation:
        err.print(note.full)
    for warning in warnings:
        warn(warning)
    if content.draft:
        err.print(draft(content.kind, content.assumptions), style="bold yellow")
        for each in content.assumptions.settings:
            err.print(f"  {each.key}: {each.meaning}. Assumed: {setting_text(each.value)}")
    out.print(str(output.absolute()), soft_wrap=True)
    if isinstance(content, MeasurementContent) and (check := content.review.limit):
        err.print(check.table())
        raise Exit(EXIT_STATUS[check.verdict])
