"""`ampm reprocess`"""

import importlib
from typing import Annotated

from typer import Option

from ampm_bluesky.cli.options import DEFAULT_DATA, Csv, Data, Id, Json, Plot
from ampm_bluesky.cli.output import warn
from ampm_bluesky.cli.reevaluation import Attenuator, AttenuatorDb, Budget
from ampm_bluesky.cli.results import ShowBudgets, show_calibration
from ampm_bluesky.errors import InputError


def reprocess(
    identifier: Id = None,
    budget: Budget = None,
    attenuator_db: AttenuatorDb = None,
    attenuator: Attenuator = None,
    calibration: Annotated[
        str | None, Option(metavar="ID", help="Evaluate a measurement under this calibration.")
    ] = None,
    show_budgets: ShowBudgets = False,
    csv: Csv = None,
    plot: Plot = None,
    data: Data = DEFAULT_DATA,
    as_json: Json = False,
) -> None:
    """Compute stored work again from its raw events. The store is left as it is."""
    from ampm_bluesky.analysis._callback import CALLBACKS
    from ampm_bluesky.records import reprocess as stored

    results = stored.reprocess(
        data,
        identifier,
        attenuator_db=attenuator_db,
        attenuator=attenuator,
        budget=budget,
        calibration_id=calibration,
    )
    if (budget or attenuator or attenuator_db is not None) and "power_ratio" not in results:
        warn("This calibration has no power-ratio depth, so the new settings change nothing.")
    command = CALLBACKS[results.runs[-1].stage].command
    if command != "calibrate":
        module = importlib.import_module(f"{__package__}.{command}")
        module.present(results, as_json=as_json, csv=csv, plot=plot)
    elif csv or plot:
        raise InputError("A calibration has no single table or plot.", "Use `ampm report`.")
    else:
        show_calibration(results, as_json, show_budgets)
