"""What the customer reads: the first page, with and without the annex."""

import datetime
import shutil
import subprocess
from dataclasses import replace

import pytest

from ampm_bluesky import plans, report
from ampm_bluesky.analysis import Settings
from ampm_bluesky.notices import Code, Notice
from ampm_bluesky.reports.certificate.meanings import depth_traceability
from ampm_bluesky.reports.certificate.text import draft
from ampm_bluesky.reports.printing.consequences import consequences
from ampm_bluesky.reports.printing.page import period
from tests.cli.commands import ampm, flat, remove_run, stored
from tests.direct import Lab
from tests.reports.dcc import valid_dcc
from tests.reports.test_certificate import Page, xml_text
from tests.stores.make import FOLDER, unpack


def pdf_pages(path):
    if not shutil.which("pdftotext"):
        pytest.skip("needs pdftotext")
    text = subprocess.check_output(["pdftotext", "-layout", path, "-"], encoding="utf-8")
    return [flat(page) for page in text.split("\f")[:-1]]


def test_the_first_page_of_the_pdf_has_all_that_the_customer_needs(calibrated, tmp_path):
    options = ("--no-annex", "--country", "de", "--traceability", "Compared <b>in 2026</b>.")
    ampm("report", "--data", calibrated.data, "-o", tmp_path / "c.pdf", *options)
    first, second = pdf_pages(tmp_path / "c.pdf")
    for words in (
        "Carrier 100 MHz, level 10 dBm at the source, modulating tone 1225 Hz",
        "System kφ 0.2999",
        "kα is the gain of its amplitude detector",
        "needs no attenuator",
        "The laboratory states: Compared <b>in 2026</b>.",
        "Germany",
        "is left out",
        "Signature and date",
        "Page 1 of 2",
    ):
        assert words in first
    assert "Page 2 of 2" in second
    assert "End of the certificate" in second
    assert all("SIMULATED: no real instrument" in page for page in (first, second))
    assert "Modulator ψ" not in first + second


def test_without_the_annex_a_warning_keeps_its_consequence_and_loses_its_advice(
    calibrated, tmp_path
):
    stated = {"attenuator_db": 45, "settings": {"cable_gain_u": 1e-5}, "details": {"country": "FR"}}
    short, whole = (report(calibrated.data, annex=annex, **stated) for annex in (False, True))
    assert short.number == whole.number
    assert "(attenuator_db)" in short.warnings[0]
    for text in (
        Page(short.save(tmp_path / "c.html")).text,
        xml_text(short.save(tmp_path / "c.xml")),
    ):
        for words in ("DEPTH METHODS DISAGREE", "enlarged to cover both", "attenuator of 45 dB"):
            assert words in text
        assert "for 1 of the evaluation's settings" in text
        assert [key for key in ("attenuator_db", "cable_gain_u", "Check the") if key in text] == []
    assert list(valid_dcc(tmp_path / "c.xml")) == ["System k_φ", "System k_α", "AM rejection"]
    assert "cable_gain_u = 1e-05" in xml_text(whole.save(tmp_path / "whole.xml"))


def test_an_old_analyzer_is_overconfident_without_its_annex_too(tmp_path):
    identifier = unpack(FOLDER / "1.0.0.tar.xz", tmp_path)["analyzer"]["id"]
    text = Page(report(tmp_path, identifier, annex=False).save(tmp_path / "c.html")).text
    assert text.index("OVERCONFIDENT") < text.index("Correction is to be added")
    assert "--evaluation" not in text


def test_a_warning_of_an_unknown_kind_is_printed_whole():
    later = Notice("of_a_later_release", "The mixer was on fire.")
    twice = [Notice(Code.REFLECTIVE_SWITCH, words) for words in ("One. Fit a pad.", "Another.")]
    first, second = consequences([later, *twice])
    assert (first, second.code) == (later, Code.REFLECTIVE_SWITCH)


@pytest.mark.parametrize(
    ("attenuator_db", "words"),
    [(None, "not traceable to a standard"), (40.03, "which the laboratory gave as 40.03 dB")],
)
def test_a_power_ratio_is_traceable_only_through_a_stated_attenuator(
    calibrated, attenuator_db, words
):
    content = report(
        calibrated.data, depth_method="power-ratio", attenuator_db=attenuator_db
    ).content
    text = " ".join(depth_traceability(content))
    assert words in text
    assert "needs no attenuator" not in text


@pytest.mark.slow
def test_the_loss_behind_a_stored_copy_is_not_taken_from_another_run(tmp_path):
    lab = Lab(settings=Settings(attenuator_db=40.03))
    results = stored(lab, tmp_path, plans.calibrate(lab.bench, depth_method="power-ratio"))
    lab.bench.settings.put({"attenuator_db": 39.0})
    system = stored(lab, tmp_path, plans.calibrate_system(lab.bench))
    remove_run(tmp_path, results["power_ratio"].run.uid)
    page = Page(report(tmp_path, system.run.id, annex=False).save(tmp_path / "c.html")).text
    assert "that loss is stored elsewhere" in page
    assert "39 dB" not in page


def test_advice_in_python_names_no_shell_option(calibrated, tmp_path):
    document = report(calibrated.data, annex=False)
    with pytest.warns(UserWarning, match="laboratory's as `country` in the details"):
        document.save(tmp_path / "c.xml")
    assumed = document.content.assumptions
    assert draft("certificate", assumed).endswith("settings with `settings=`.")
    assert "with `evaluation=2`, which" in draft("certificate", replace(assumed, evaluation=1))


@pytest.mark.parametrize(
    ("seconds", "words"),
    [
        (10, "03-02 23:41 UTC"),
        (600, "03-02 23:41 to 23:51 UTC"),
        (3600, "03-02 23:41 to 2026-03-03 00:41 UTC"),
    ],
)
def test_a_period_says_nothing_twice(seconds, words):
    start = datetime.datetime(2026, 3, 2, 23, 41, tzinfo=datetime.UTC)
    assert period((start, start + datetime.timedelta(seconds=seconds))) == f"2026-{words}"
