"""Every output says what its uncertainty rests on, and a certificate on defaults is a draft."""

import re
import types
from xml.etree import ElementTree

import pytest

from ampm_bluesky import Store, plans
from ampm_bluesky.analysis import Quantity, Settings
from ampm_bluesky.analysis.offline.assumptions import assumptions
from ampm_bluesky.uncertainty.terms import Term
from tests.cli.commands import ampm, ampm_json, flat, real_lab, stored
from tests.marks import slow
from tests.reports.dcc import valid_dcc
from tests.reports.test_certificate import Page, printed_pages, xml_text
from tests.stores.make import FOLDER, unpack

# Far better than the defaults, so that any term that is still assumed comes to matter.
EXCELLENT = {
    "budget": '[{source = "meter", value = 0.01}]',
    "probe_budget": """[
        {source = "<b>ours</b>", value = 1e-9},
        {source = "phase noise and pick-up of the probe", value = 1e-9},
    ]""",
    "pump_isolation_db": 200,
    "reference_isolation_db": 200,
    "relay_repeatability_db": 0,
    "relay_repeatability_deg": 0,
    "digitizer_inl_lsb": 0,
    "pm_sensitivity_u": 0,
    "flatness_db": 0,
    "drive_mismatch": 0,
}


@pytest.fixture(scope="module")
def real(tmp_path_factory):
    lab, data = real_lab(), tmp_path_factory.mktemp("real")
    calibration = stored(lab, data, plans.calibrate(lab.bench))
    analyzer = stored(lab, data, plans.calibrate_analyzer(lab.bench, offsets=[130, 1e4]))
    return types.SimpleNamespace(data=data, calibration=calibration.id, analyzer=analyzer.run.id)


def certificate(data, path, *options):
    return ampm("report", *options, "--data", data, "-o", path, "--overwrite", "--country", "FR")


def listed(path):
    return re.findall(r"Assumed setting: (\S+)", xml_text(path))


def number(path):
    return ElementTree.parse(path).findtext(".//{*}uniqueIdentifier")


def test_the_table_gives_each_share_that_the_budgets_add_up_to(calibrated):
    words = ("reprocess", "--data", calibrated.data)
    found, run = ampm_json(*words), ampm(*words, "--show-budgets")
    k_phi = found["system"]["k_phi"]
    share = sum(t["u"] ** 2 for t in k_phi["budget"] if t["basis"] == "assumed") / k_phi["u"] ** 2
    assert re.search(rf"System k_φ .* {100 * share:.0f} %", run.stdout)
    assert f"Settings to state: {found['settings_to_state'][0]}" in run.stdout
    assert re.search(r"A +measured", run.stdout)
    assert re.search(r"B +assumed", run.stdout)
    reach = float(re.search(r"only an error of more than (\S+) dB", flat(run.stdout))[1])
    assert reach == pytest.approx(found["depth"]["detectable_db"], rel=0.05)
    assert reach > 0.4  # the paper's budget alone
    assert (found["evaluation"], found["warnings"], run.stderr) == (2, [], "")


def test_a_budget_file_is_stated_and_the_paper_assumed(tmp_path):
    (tmp_path / "b.csv").write_text("source,value,unit,distribution\npad,0.1,dB,normal\n")
    assert {row["basis"] for row in ampm_json("budget")["rows"]} == {"assumed"}
    assert "stated" in ampm("budget", tmp_path / "b.csv").stdout


@pytest.mark.parametrize(("assumed_u", "draft"), [(0.33, False), (0.34, True)])
def test_the_limit_is_a_tenth_of_the_variance(assumed_u, draft):
    """Beside a measured 1, a tenth is reached at 1/3."""
    terms = (
        Term("a", "noise", "A", 9, (1.0,)),
        Term("b", "pull", "B", None, (assumed_u,), "assumed", ("vswr",)),
        Term("c", "compression", "B", None, (1e-3,), "assumed"),
        Term("d", "pick-up", "B", None, (1e-6,), "assumed", ("pickup_db",)),
    )
    found = assumptions([("k", Quantity(1.0, "V", terms))], [Settings()], 2)
    assert found.matter == draft
    assert [(s.key, s.value) for s in found.settings] == [("vswr", 1.3), ("pickup_db", -100)]
    assert found.unmeasured == ("compression",)
    assert assumptions([("k", Quantity(1.0, "V", terms[:1]))], [], 1).matter


@pytest.mark.parametrize(("own_u", "keys"), [(0.5, ["vswr", "pump_isolation_db"]), (2, ["vswr"])])
def test_the_other_method_is_listed_only_if_it_could_come_into_force(own_u, keys):
    def depth(**terms):
        parts = (Term(key, key, "B", None, (u,), "assumed", (key,)) for key, u in terms.items())
        return Quantity(1.0, "1/V", tuple(parts))

    best, other = depth(vswr=1.0), depth(vswr=3.0, pump_isolation_db=own_u)
    found = assumptions([("k", best)], [], 2, [other, best])
    assert [each.key for each in found.settings] == keys


def test_a_real_certificate_on_defaults_is_a_draft_on_every_page(real, tmp_path):
    run = certificate(real.data, tmp_path / "c.html")
    assert "DRAFT" in run.stderr
    assert "cable_gain_u: Relative u of the gain of the I-Q detector's" in run.stderr
    page = Page(tmp_path / "c.html")
    for words in (
        "DRAFT: Calibration certificate",
        "Reference attenuator (nominal, not calibrated) 40 dB",
        "Evaluation version 2",
        "modulator switch in either state",
        "can show only an error of more than",
        "Source Type Basis",
    ):
        assert words in page.text
    assert all("DRAFT: not fit" in text for text in printed_pages(page, tmp_path))


@pytest.mark.parametrize("item", ["calibration", slow("analyzer")])
def test_stating_the_listed_settings_lifts_the_mark(real, item, tmp_path):
    path, identifier = tmp_path / "c.xml", getattr(real, item)
    certificate(real.data, path, identifier)
    valid_dcc(path)
    assert "DRAFT: " in xml_text(path)
    assert "Basis: assumed" in xml_text(path)
    assert "Value assumed: phase noise and pick-up of the probe 0.0001." in xml_text(path)
    first, figures = number(path), dict(Settings()) | EXCELLENT
    lines = [f"{key} = {figures[key]}" for key in listed(path)]
    (tmp_path / "s.toml").write_text("\n".join(lines))

    for name in ("c.html", "c.xml"):
        run = certificate(real.data, tmp_path / name, identifier, "--settings", tmp_path / "s.toml")
        assert "DRAFT" not in run.stderr + (tmp_path / name).read_text(encoding="utf-8")
    valid_dcc(path)
    assert "b" not in Page(tmp_path / "c.html").tags
    assert "in place of the default 2e-05" in xml_text(path)
    assert first.startswith(f"{identifier[:8]}-C")
    assert number(path).startswith(f"{identifier[:8]}-R")


def test_a_simulated_certificate_lists_the_same_without_the_mark(real, calibrated, tmp_path):
    certificate(real.data, tmp_path / "real.xml")
    run = certificate(calibrated.data, tmp_path / "sim.xml")
    assert listed(tmp_path / "sim.xml") == listed(tmp_path / "real.xml") != []
    assert "DRAFT" not in run.stderr + xml_text(tmp_path / "sim.xml")


def test_each_re_evaluation_has_its_own_number(real, tmp_path):
    path, numbers = tmp_path / "c.xml", set()
    for options, note in {
        (): "nominal, not calibrated",
        ("--depth-method", "power-ratio"): "by the power-ratio depth alone",
        ("--depth-method", "probe-tone"): "by the probe-tone depth alone",
        ("--attenuator-db", 40): "the recorded 40 dB, which was nominal",
    }.items():
        certificate(real.data, path, *options)
        assert note in xml_text(path)
        assert "INCOMPLETE" not in xml_text(path)
        numbers.add(number(path))
    assert len(numbers) == 4
    assert "not calibrated" not in xml_text(path)


def test_a_certificate_of_version_1_says_so_once(tmp_path):
    unpack(FOLDER / "1.0.0.tar.xz", tmp_path)
    path = tmp_path / "c.xml"
    assert certificate(tmp_path, path).stderr.count("OVERCONFIDENT") == 1
    assert xml_text(path).count("OVERCONFIDENT") == 1
    assert "either state" not in xml_text(path)
    first = number(path)
    assert first in {run.start["ampm"]["id"] for run in Store(tmp_path).runs()}
    certificate(tmp_path, path, "--evaluation", 2)
    assert "OVERCONFIDENT" not in xml_text(path)
    assert "version 2, in place of the recorded version 1" in xml_text(path)
    assert number(path) != first
