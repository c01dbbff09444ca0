"""One number stands for one set of values, and no certificate is overwritten unasked."""

import dataclasses
import datetime
import errno
from pathlib import Path
from xml.etree import ElementTree

import pytest

from ampm_bluesky import InputError, Store, report
from ampm_bluesky.analysis.primary.system import SystemCallback
from ampm_bluesky.records.issued import Issue, check_number, record_number
from tests.cli.commands import ampm
from tests.stores.make import FOLDER, unpack

OLD_ID = "6fb61962-1242-44b1-8c79-0972db4abaaa"
ISSUE = Issue(
    number="41",
    id="a",
    values="1",
    item="",
    serial_number="",
    draft=False,
    date=datetime.date(2026, 3, 2),
)


@pytest.fixture
def old(tmp_path):
    """The store of release 1.0.0."""
    unpack(FOLDER / "1.0.0.tar.xz", tmp_path / "data")
    return Store(tmp_path / "data")


def upgrade(monkeypatch, value=1.0, u=1.0):
    """A release whose k_φ, or its uncertainty, differs by these factors."""
    estimate = SystemCallback.estimate

    def other(self, ledger):
        result = estimate(self, ledger)
        k_phi = result.k_phi
        terms = [dataclasses.replace(t, parts=tuple(u * p for p in t.parts)) for t in k_phi.terms]
        k_phi = dataclasses.replace(k_phi, value=value * k_phi.value, terms=tuple(terms))
        return dataclasses.replace(result, k_phi=k_phi)

    monkeypatch.setattr(SystemCallback, "estimate", other)


def codes(certificate):
    return [warning.code for warning in certificate.warnings]


def test_the_number_follows_from_the_values_and_the_details(calibrated, monkeypatch):
    first = report(calibrated.data)
    assert first.number.startswith(f"{calibrated.calibration.id[:8]}-C")
    assert codes(first) == []
    numbers = {first.number, report(calibrated.data, details={"item": "B"}).number}
    for factors in ({"value": 1.01}, {"u": 1.2}):
        with monkeypatch.context() as patch:
            upgrade(patch, **factors)
            later = report(calibrated.data)
        assert codes(later) == ["stored_result_differs"]
        assert "System k_φ was 0.2999 ± " in later.warnings[0]
        numbers.add(later.number)
    assert len(numbers) == 4

    upgrade(monkeypatch, value=1 + 1e-9, u=1 - 1e-9)  # as another machine's rounding would
    again = report(calibrated.data)
    assert (again.number, codes(again)) == (first.number, [])


@pytest.mark.parametrize(("attenuator_db", "suffix"), [(None, ""), (40.03, "-Rcff311")])
def test_a_number_of_release_1_0_0_stays_only_with_its_values(
    old, monkeypatch, attenuator_db, suffix
):
    """The numbers are those that release 1.0.0 gives for this store."""
    assert (
        report(old.path, details={"item": "A"}, attenuator_db=attenuator_db).number
        == OLD_ID + suffix
    )
    upgrade(monkeypatch, value=1.01)
    assert (
        report(old.path, details={"item": "A"}, attenuator_db=attenuator_db).number
        != OLD_ID + suffix
    )


def test_a_given_number_is_refused_for_other_values(old, tmp_path):
    def issue(name, *options):
        return ampm("report", "--data", old.path, "--number", 41, "-o", tmp_path / name, *options)

    issue("a.xml")
    issue("b.xml", "--customer", "Named later")
    assert ElementTree.parse(tmp_path / "b.xml").findtext(".//{*}uniqueIdentifier") == "41"
    first = (tmp_path / "a.xml").read_bytes()
    with pytest.raises(InputError, match=r"41 was issued .* other values, of 6fb61962.*--number"):
        issue("a.xml", "--evaluation", 2, "--overwrite")
    assert (tmp_path / "a.xml").read_bytes() == first


def test_a_given_number_is_refused_for_another_item(tmp_path):
    store = Store(tmp_path)
    for item in ("", "A"):
        issue = ISSUE.model_copy(update={"item": item})
        assert check_number(store, issue) + record_number(store, issue) == []
    assert check_number(store, ISSUE.model_copy(update={"item": "B", "number": "42"})) == []
    with pytest.raises(InputError, match="another item"):
        check_number(store, ISSUE.model_copy(update={"item": "B"}))


def test_a_draft_gives_its_number_up_with_one_warning(tmp_path):
    store, draft = Store(tmp_path), ISSUE.model_copy(update={"draft": True, "values": "0"})
    record_number(store, draft)
    assert [warning.code for warning in check_number(store, ISSUE)] == ["draft_replaced"]
    record_number(store, ISSUE)
    assert check_number(store, ISSUE) == []
    with pytest.raises(InputError, match="other values"):
        check_number(store, draft)


def test_a_damaged_record_is_not_taken_for_an_empty_one(tmp_path):
    (tmp_path / "certificates.jsonl").write_text(ISSUE.model_dump_json())  # with no line end
    record_number(Store(tmp_path), ISSUE.model_copy(update={"number": "42"}))
    with (tmp_path / "certificates.jsonl").open("a") as file:
        file.write('{"number": "4')
    with pytest.raises(InputError, match="line 3, is damaged"):
        check_number(Store(tmp_path), ISSUE)


def test_a_read_only_store_still_gives_its_certificate(old, tmp_path, monkeypatch):
    opening = Path.open

    def read_only(path, mode="r", *arguments, **keywords):  # permissions do not stop root
        if path.is_relative_to(old.path) and mode not in ("r", "rb"):
            raise OSError(errno.EROFS, "Read-only file system")
        return opening(path, mode, *arguments, **keywords)

    monkeypatch.setattr(Path, "open", read_only)
    run = ampm("report", "--data", old.path, "--number", 41, "-o", tmp_path / "c.xml")
    assert "41 cannot be recorded" in run.stderr
    assert ">41<" in (tmp_path / "c.xml").read_text(encoding="utf-8")


@pytest.mark.parametrize("name", ["c.html", "c.xml", "link.xml"])
def test_an_existing_file_is_kept(tmp_path, name):
    (tmp_path / "link.xml").symlink_to("c.xml")
    (tmp_path / name).write_text("signed")
    with pytest.raises(InputError, match="--overwrite"):
        ampm("report", "--data", tmp_path / "data", "-o", tmp_path / name)
    assert (tmp_path / name).read_text() == "signed"


def test_it_is_replaced_when_asked(old, tmp_path):
    (tmp_path / "c.xml").write_text("signed")
    ampm("report", "--data", old.path, "-o", tmp_path / "c.xml", "--overwrite")
    assert OLD_ID in (tmp_path / "c.xml").read_text(encoding="utf-8")
