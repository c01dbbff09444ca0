"""What a program finds in a DCC. Other tests validate those of drafts and of fresh analyzers."""

import re
from pathlib import Path
from xml.etree import ElementTree

import pytest

from tests.cli.commands import ampm
from tests.reports.dcc import broken_rules, by_ref_type, schema, valid_dcc
from tests.stores.make import FOLDER, unpack

PAGE = (Path(__file__).parents[2] / "docs/reference/certificate.md").read_text(encoding="utf-8")
DETAILS = """
laboratory = "Laboratory"
laboratory_address = "Street\\nCity"
country = "DE"
temperature_c = 23
humidity_percent = 45
"""


@pytest.fixture(scope="module")
def old(tmp_path_factory):
    """The store of release 1.0.0, and the JSON that it gave for each piece of work."""
    data = tmp_path_factory.mktemp("old")
    (data / "lab.toml").write_text(DETAILS)
    return data, unpack(FOLDER / "1.0.0.tar.xz", data)


def dcc(old, work, path, *options):
    data, expected = old
    ampm("report", expected[work]["id"], "--data", data, "-o", path, *options)
    valid_dcc(path)
    root = ElementTree.parse(path).getroot()
    ref_types = {word for each in root.iter() for word in each.get("refType", "").split()}
    explained_by_a_rule = re.compile(r"ampm_(\w+Budget|warning\w+)")
    assert [
        r for r in ref_types if f"`{r}`" not in PAGE and not explained_by_a_rule.fullmatch(r)
    ] == []
    return root, expected[work]["json"]


def values(root, ref_type):
    return [float(each.findtext(".//{*}value")) for each in by_ref_type(root, ref_type)]


def test_a_program_finds_each_result_and_tells_it_from_its_budget(old, tmp_path):
    root, stored = dcc(old, "calibrate", tmp_path / "c.xml", "--details", old[0] / "lab.toml")
    for ref_type, quantity in {
        "ampm_systemKPhi": stored["system"]["k_phi"],
        "ampm_systemKAlpha": stored["system"]["k_alpha"],
        "ampm_modulatorTheta": stored["modulator"]["theta"],
        "ampm_depthPhiRms": stored["depth"]["phi_rms"],
    }.items():
        assert values(root, ref_type) == [pytest.approx(quantity["value"], abs=quantity["u"] / 5)]
        (budget,) = by_ref_type(root, f"{ref_type}Budget")
        variance = sum(u**2 for u in values(budget, "ampm_budgetTerm"))
        assert variance == pytest.approx(quantity["u"] ** 2, rel=0.1)
        assert not by_ref_type(budget, "basic_measuredValue")
    assert len(by_ref_type(root, "basic_measuredValue")) == 11
    assert set(values(root, "ampm_carrierFrequency")) == {100e6}
    assert set(values(root, "basic_temperature")) == {23}
    assert by_ref_type(root, "ampm_simulated")
    assert by_ref_type(root, "ampm_warningOverconfident")


def test_a_program_finds_an_analyzers_corrections_by_offset(old, tmp_path):
    options = ("--details", old[0] / "lab.toml", "--attenuator-db", 40)
    root, stored = dcc(old, "analyzer", tmp_path / "c.xml", *options)
    (section,) = by_ref_type(root, "ampm_analyzer")
    assert values(section, "ampm_offset") == [130, 1e4]
    corrections = [point["correction"]["value"] for point in stored["points"]]
    assert values(section, "ampm_correction") == pytest.approx(corrections, abs=0.01)
    budgets = by_ref_type(root, "ampm_correctionBudget")
    assert [values(budget, "ampm_offset") for budget in budgets] == [[130], [1e4]]
    assert by_ref_type(root, "ampm_reevaluation")


def test_no_country_is_made_up(old, tmp_path):
    run = ampm("report", "--data", old[0], "-o", tmp_path / "c.xml")
    assert "--country" in run.stderr
    schema().validate(tmp_path / "c.xml")
    (broken,) = broken_rules(tmp_path / "c.xml")
    assert "country code" in broken
