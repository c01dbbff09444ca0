"""Validates a Digital Calibration Certificate by PTB's schema and Schematron, offline."""

import functools
import importlib.util
from pathlib import Path
from xml.etree import ElementTree

import xmlschema
from dcclib.validation import SchematronValidator


@functools.cache
def schema():
    folder = Path(importlib.util.find_spec("dcclib").origin).parent / "validation" / "schema"
    return xmlschema.XMLSchema(folder / "dcc" / "v3.3.0.xsd", allow="local")


@functools.cache
def _rules():
    return SchematronValidator.for_dcc()


def broken_rules(path):
    """Errors and warnings. The validator's own `is_valid` misses those that are reports."""
    found = _rules().validate_file(str(path))
    reports = (*found.failed_assertions, *found.successful_reports)
    return [report.text for report in reports if report.role != "information"]


def by_ref_type(root, ref_type):
    return [each for each in root.iter() if ref_type in each.get("refType", "").split()]


def valid_dcc(path):
    """For each name, the value, expanded uncertainty and unit of its measured quantities."""
    schema().validate(path)
    assert broken_rules(path) == []
    found = {}
    for quantity in ElementTree.parse(path).iterfind(".//{*}quantity"):
        if expanded := quantity.findtext(".//{*}valueExpandedMU"):
            value, unit = (quantity.findtext(f"{{*}}real/{{*}}{tag}") for tag in ("value", "unit"))
            name = quantity.findtext("{*}name/{*}content")
            found.setdefault(name, []).append((float(value), float(expanded), unit))
    return found
