import json

from typer.testing import CliRunner

from ampm_bluesky.cli.app import app
from tests.records.runs import compose, journal_of, ours, save


def runs(store, *options):
    result = CliRunner().invoke(app, ["runs", "--data", str(store.path), *options])
    assert result.exit_code == 0, result.output
    return result.stdout


def test_the_latest_are_listed_unless_all_are_asked_for(store):
    uids = save(store, *(compose(ampm=ours()) for _ in range(22)))[::-1]
    for options, count in [((), 20), (("--limit", "3"), 3), (("--all",), 22)]:
        listing = json.loads(runs(store, "--json", *options))
        assert [run["uid"] for run in listing["runs"]] == uids[:count]
        assert listing["more"] == (count < 22)


def test_the_table_shows_foreign_and_failed_runs_as_text(store):
    failed = compose(ampm=ours("depth"), status="fail", reason="\x1b[2J")
    save(store, failed, compose(plan_name="[bold]scan"))
    _, foreign, own = runs(store).splitlines()
    assert "[bold]scan" in foreign
    assert "depth (simulated)" in own
    assert "fail:  [2J" in own


def test_bad_journals_are_reported_and_the_rest_listed(store):
    good, altered, ruined = save(store, compose(), compose(), compose())
    path = journal_of(store, altered)
    path.write_bytes(path.read_bytes().replace(b'"x":2.5', b'"x":2.6'))
    journal_of(store, ruined).write_text("rubbish\n")
    listing = json.loads(runs(store, "--json"))
    assert [(run["uid"], run["status"]) for run in listing["runs"]] == [
        (altered, "altered"),
        (good, "success"),
    ]
    assert ruined in listing["warnings"][0]
    assert listing["warning_codes"] == ["unreadable_run"] * 2


def test_listing_makes_no_store(store):
    assert "No runs" in runs(store)
    assert not store.path.exists()
