"""What only the laboratory can say on a certificate. Nothing here has a made-up default."""

import contextlib
import datetime
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Annotated

from pydantic import Field, StringConstraints, field_validator

from ampm_bluesky.config import Model, load, validate
from ampm_bluesky.errors import InputError

FreeText = Annotated[str, StringConstraints(strip_whitespace=True, max_length=4000)]
# Other keys at the top of a facility's metadata could mean anything.
_PLAIN_METADATA = ("laboratory", "customer", "item", "operator")


class Details(Model):
    number: Annotated[str, StringConstraints(strip_whitespace=True, max_length=60)] = ""
    laboratory: FreeText = ""
    laboratory_address: FreeText = ""
    country: Annotated[str, StringConstraints(pattern="^([A-Za-z]{2})?$", to_upper=True)] = ""
    location: FreeText = ""
    customer: FreeText = ""
    customer_address: FreeText = ""
    item: FreeText = ""
    serial_number: FreeText = ""
    received: datetime.date | None = None
    temperature_c: float | None = Field(default=None, ge=-100, le=200)
    humidity_percent: float | None = Field(default=None, ge=0, le=100)
    conditions: FreeText = ""
    traceability: FreeText = ""
    operator: FreeText = ""
    signatory: FreeText = ""
    signatory_role: FreeText = ""
    remarks: FreeText = ""

    @field_validator("number", "serial_number", mode="before")
    @classmethod
    def _digits_as_text(cls, value: object) -> object:
        return str(value) if type(value) is int else value


def given_details(file: Path | None, options: Mapping[str, object]) -> dict[str, object]:
    """The details in a TOML file, and over them those of the options that are not None."""
    typed = validate(Details, {k: v for k, v in options.items() if v is not None}, "the options")
    return load(Details, file).model_dump(exclude_unset=True) | typed.model_dump(exclude_unset=True)


def merged_details(starts: Iterable[Mapping[str, object]], given: Mapping[str, object]) -> Details:
    """The `given` details over those in the runs' metadata.

    A stored run cannot be edited, so metadata that does not fit is left as not stated.
    """
    found: dict[str, object] = {}
    for start in starts:
        table = start.get("certificate")
        entries = {key: start[key] for key in _PLAIN_METADATA if key in start}
        for key, value in (entries | (table if isinstance(table, dict) else {})).items():
            with contextlib.suppress(InputError):
                validate(Details, {key: value}, "the metadata")
                found[key] = value
    return validate(Details, found | dict(given), "the certificate's details")
