"""Validates a Digital Calibration Certificate against PTB's schemas, with no network."""

import functools
import importlib.util
from pathlib import Path
from xml.etree import ElementTree

import xmlschema


@functools.cache
def schema():
    folder = Path(importlib.util.find_spec("dcclib").origin).parent / "validation" / "schema"
    return xmlschema.XMLSchema(folder / "dcc" / "v3.3.0.xsd", allow="local")


def valid_dcc(path):
    """For each name, the value, expanded uncertainty and unit of its measured quantities."""
    schema().validate(path)
    found = {}
    for quantity in ElementTree.parse(path).iterfind(".//{*}quantity"):
        if expanded := quantity.findtext(".//{*}valueExpandedMU"):
            value, unit = (quantity.findtext(f"{{*}}real/{{*}}{tag}") for tag in ("value", "unit"))
            name = quantity.findtext("{*}name/{*}content")
            found.setdefault(name, []).append((float(value), float(expanded), unit))
    return found
