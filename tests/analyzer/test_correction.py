import csv
import io
import json
import math
import shutil
import types

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from typer.testing import CliRunner

from ampm_bluesky import Store
from ampm_bluesky.analysis import Analysis, Quantity
from ampm_bluesky.analysis.offline.corrected_trace import correction_at
from ampm_bluesky.analysis.results.analyzer import AnalyzerPoint, AnalyzerResult
from ampm_bluesky.cli.app import app
from ampm_bluesky.errors import InputError, MeasurementError
from ampm_bluesky.plans import calibrate_analyzer
from ampm_bluesky.records.reprocess import reprocess
from tests import truth
from tests.cli import commands
from tests.direct import stated_lab
from tests.reports.dcc import valid_dcc


def ampm(line, data, **options):
    arguments = [*line.split(), "--data", str(data)]
    return CliRunner().invoke(app, arguments, catch_exceptions=False, **options)


def direct_bench():
    # With a mismatch, the AM would hold PM away from the tone.
    return commands.direct_bench("analyzer", lambda: stated_lab(audio={"mismatch_db": 0}))


@pytest.fixture(scope="module")
def swept(stated, tmp_path_factory):
    """The default sweep through the PV, and a blank sheet for two offsets."""
    folder = tmp_path_factory.mktemp("analyzer")
    data, sheet = shutil.copytree(stated.data, folder / "data"), folder / "sheet.csv"
    with direct_bench():
        result = json.loads(ampm("analyzer --sim --json", data).stdout)
        line = f"analyzer --sim --sheet {sheet} --dwell 0 --offset 1225 --offset 20kHz --json"
        tones = json.loads(ampm(line, data).stdout)
        yield types.SimpleNamespace(
            data=data, json=result, id=result["id"], sheet=sheet, tones=tones
        )


@pytest.fixture
def lab(stated):
    return stated_lab().calibrated(stated.calibration)


@pytest.fixture
def true_dbc(lab, stated):
    """One sideband of the simulator's true PM."""
    return truth.db(truth.true_modulation(lab.config, stated.calibration, 0, 1)[1] / 2**0.5)


def test_the_hidden_ripple_and_leakage_are_recovered(swept, lab):
    analyzer, points = lab.config.noise_analyzer, swept.json["points"]
    assert np.ptp([p["correction"]["value"] for p in points]) > 1.9
    for point in points:
        assert point["correction"]["value"] == pytest.approx(
            -analyzer.error_db(point["offset"]), abs=0.03
        )
        assert truth.db(point["leakage"]["value"]) == pytest.approx(-35, abs=0.15)
    assert "noise-bandwidth" in swept.json["notes"][0]
    assert swept.json["simulated"]
    assert not swept.json["warnings"]


def test_the_depth_is_worth_less_away_from_the_tone(swept):
    u = {point["offset"]: point["correction"]["u"] for point in swept.json["points"]}
    assert u[min(u, key=lambda f: abs(f - 1225))] < 0.015
    assert u[10] == pytest.approx(0.1 / math.sqrt(3), abs=0.002)
    assert u[1e5] == pytest.approx(0.1 / math.sqrt(3), abs=0.002)


def test_it_reprocesses_and_is_certified(swept, tmp_path):
    line = f"reprocess {swept.id} --json --csv {tmp_path}/a.csv --plot {tmp_path}/a.png"
    assert json.loads(ampm(line, swept.data).stdout) == swept.json
    assert "SIMULATED" in (tmp_path / "a.csv").read_text()
    ampm(f"report {swept.id} -o {tmp_path}/a.xml --country FR", swept.data)
    found = valid_dcc(tmp_path / "a.xml")
    for point, (value, expanded, unit) in zip(
        swept.json["points"], found["Correction"], strict=True
    ):
        assert (value, unit) == (
            pytest.approx(point["correction"]["value"], abs=0.006),
            r"\decibel",
        )
        assert expanded == pytest.approx(point["correction"]["expanded"], rel=0.05)
    ampm(f"report {swept.id} -o {tmp_path}/a.html", swept.data)
    page = (tmp_path / "a.html").read_text()
    assert "noise-bandwidth" in page
    assert "flatness of the depth" in page
    assert "System under calibration" not in page


def test_typed_levels_are_asked_for_again_until_they_make_sense(lab, true_dbc, monkeypatch, capsys):
    typed = "46.7\nwhat\n\n−46,7 dBc\n-86.7\n-45.2\nnone\n"
    monkeypatch.setattr("sys.stdin", io.StringIO(typed))
    low, high = lab.run(calibrate_analyzer(lab.bench, offsets=[2e3, 1225], source="prompt")).points
    assert capsys.readouterr().err.count("Pure PM at 1225 Hz") == 4
    assert low.correction.value == pytest.approx(true_dbc + 46.7, abs=0.005)
    assert low.correction.u == pytest.approx(math.hypot(0.1, 0.1 / 12**0.5), abs=0.001)
    assert low.leakage.value == pytest.approx(0.01, rel=1e-3)
    assert (high.offset, high.leakage) == (2e3, None)


def test_the_end_of_the_input_leaves_the_bench_safe(lab, monkeypatch):
    monkeypatch.setattr("sys.stdin", io.StringIO())
    with pytest.raises(InputError, match="nobody to ask"):
        lab.run(calibrate_analyzer(lab.bench, offsets=[1e3], source="prompt"))
    assert not lab.state.is_on("audio")


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ({"frozen": "noise_analyzer"}, "frozen"),
        ({"carrier_drift_db_per_s": 0.01}, "carrier"),
        ({"theta_drift_deg_per_s": 0.01}, "pump phase"),
    ],
)
def test_a_fault_gives_no_correction(lab, fault, message):
    lab.inject(**fault)
    with pytest.raises(MeasurementError, match=message):
        lab.run(calibrate_analyzer(lab.bench, offsets=[1e2, 1e3]))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"offsets": [1e6]}, "flatness_db"),
        ({"offsets": [math.nan]}, "cannot be applied"),
        ({"offsets": [1e3, 1e3]}, "twice"),
        ({"offsets": []}, "1 to 100"),
        ({"flatness_db": -1}, "flatness_db"),
        ({"dwell": 3}, "sheet"),
    ],
)
def test_bad_arguments_move_nothing(lab, arguments, message):
    with pytest.raises(InputError, match=message):
        lab.run(calibrate_analyzer(lab.bench, **arguments))
    assert not lab.documents


def fill(swept, path, levels, separator=","):
    header, *rows = csv.reader(swept.sheet.read_text().splitlines()[1:])
    rows = [[*row[:2], level, *row[3:]] for row, level in zip(rows, levels, strict=False)]
    path.write_text("\n".join(separator.join(row) for row in [header, *rows]), encoding="utf-16")
    return path


def test_a_sheet_ends_up_in_the_store(swept, tmp_path, true_dbc):
    sheet = fill(swept, tmp_path / "s.csv", ["-46,512", "-76,512", "-45,25", "None"], ";")
    first = json.loads(ampm(f"analyzer --filled {sheet} --json", swept.data).stdout)
    sheet.unlink()
    corrections = [point["correction"]["value"] for point in first["points"]]
    # The truth has the two switches at their mean, and each closure is within 0.002 dB of that.
    assert corrections == pytest.approx([true_dbc + 46.512, true_dbc + 45.25], abs=0.005 + 0.004)
    assert json.loads(ampm(f"reprocess {first['id']} --json", swept.data).stdout) == first
    ampm(f"report {first['id']} -o {tmp_path}/s.xml --country FR", swept.data)
    assert len(valid_dcc(tmp_path / "s.xml")["AM to PM"]) == 1

    store, elsewhere = Store(swept.data), Analysis()
    for document in store.documents(store.group(first["id"])[0].uid):
        elsewhere(*document)
    assert elsewhere.results == [reprocess(swept.data, first["id"])["analyzer_sheet"]]


@pytest.mark.parametrize(
    ("levels", "message"),
    [
        (["-46", "-80", "", "-80"], "line 4"),
        (["-80", "-46", "-46", "-80"], "line 2: -80 dBc cannot be"),
        (["-46", "-80"], "no row for the AM at 20000 Hz"),
        (["none"] * 4, "no level for any"),
    ],
)
def test_a_wrong_sheet_is_not_stored(swept, tmp_path, levels, message):
    before = len(list(Store(swept.data).runs()))
    with pytest.raises((InputError, MeasurementError), match=message):
        ampm(f"analyzer --filled {fill(swept, tmp_path / 's.csv', levels)}", swept.data)
    assert len(list(Store(swept.data).runs())) == before


def test_a_sheet_is_never_overwritten_and_can_be_had_again(swept, tmp_path):
    with pytest.raises(InputError, match="may hold levels"):
        ampm(f"analyzer --sim --sheet {swept.sheet}", swept.data)
    with pytest.raises(InputError, match="--filled"):
        ampm(f"report {swept.tones['id']} -o {tmp_path}/c.html", swept.data)
    ampm(f"reprocess {swept.tones['id']} --csv {tmp_path}/again.csv", swept.data)
    assert (tmp_path / "again.csv").read_text() == swept.sheet.read_text()


@pytest.fixture
def export(tmp_path, lab):
    """What the simulated analyzer shows of a flat −120 dBc/Hz."""
    error = lab.config.noise_analyzer.error_db
    rows = [f"{f},{-120 + error(f)}" for f in np.logspace(0, 6, 121)]
    (tmp_path / "t.csv").write_text("\n".join(["f (Hz),L (dBc/Hz)", *rows, ""]))
    return tmp_path / "t.csv"


def test_a_trace_is_corrected_within_the_calibrated_offsets(swept, export, tmp_path):
    options = f"--calibration {swept.id[:8]} --carrier 100.001MHz --json"
    run = ampm(f"trace {export} {options} --csv {tmp_path}/c.csv", swept.data)
    trace = json.loads(run.stdout)
    assert (trace["offset_hz"][0], trace["offset_hz"][-1]) == pytest.approx((10, 1e5))
    assert trace["l_dbc_hz"] == pytest.approx([-120] * 81, abs=0.05)
    assert np.all(np.abs(np.add(trace["l_dbc_hz"], 120)) < 2.5 * np.array(trace["u_db"]))
    assert trace["simulated"]
    for words in ("40 point(s) outside", "SIMULATED", "noise-bandwidth"):
        assert words in run.stderr
    with pytest.raises(InputError, match="corrected already"):
        ampm(f"trace {tmp_path}/c.csv {options}", swept.data)
    copy = ampm(f"trace {tmp_path}/c.csv --json --csv {tmp_path}/d.csv", swept.data)
    assert json.loads(copy.stdout)["simulated"]
    assert "SIMULATED" in (tmp_path / "d.csv").read_text()
    with pytest.raises(InputError, match="corrected already"):
        ampm(f"trace {tmp_path}/d.csv {options}", swept.data)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--carrier 10MHz", "made at 100 MHz"),
        ("--high 1MHz", "extrapolated"),
        ("--k-phi 1", "twice"),
    ],
)
def test_a_correction_is_refused_where_it_does_not_hold(swept, export, options, message):
    with pytest.raises(InputError, match=message):
        ampm(f"trace {export} --calibration {swept.id} {options}", swept.data)


def test_a_voltage_spectrum_takes_a_stored_k_phi(stated, export, tmp_path):
    (tmp_path / "v.csv").write_text("f (Hz),v (V/rtHz)\n100,3e-7\n1000,3e-7\n")
    option = f"--calibration {stated.calibration.id} --json"
    run = ampm(f"trace {tmp_path}/v.csv {option}", stated.data)
    assert json.loads(run.stdout)["l_dbc_hz"] == pytest.approx([-123.01] * 2, abs=0.02)
    assert json.loads(run.stdout)["u_db"] is None  # no point is at the tone
    assert "carrier is not known" in run.stderr
    with pytest.raises(InputError, match="ampm analyzer"):
        ampm(f"trace {export} {option}", stated.data)


@given(st.floats(-3, 3), st.floats(0.01, 0.99), st.integers(0, 3))
def test_the_interpolation_allows_for_a_step_between_bands(height, t, gap):
    points = [
        AnalyzerPoint(10.0**n, 0, 0, Quantity(0.3 * n + height * (n > gap), "dB"), None)
        for n in range(5)
    ]
    at = np.array([10 ** (gap + t)])
    (value,), (u,) = correction_at(AnalyzerResult(tuple(points), "", "pv", ()), at)
    places = (np.arange(10_000) + 0.5) / 10_000
    errors = 0.3 * (gap + t) + height * (t > places) - value
    assert u == pytest.approx(np.sqrt(np.mean(errors**2)), rel=0.01, abs=1e-6)
