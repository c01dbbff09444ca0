import contextlib
import csv
import dataclasses
import json
import math
import shutil
import types

import numpy as np
import pytest
from matplotlib.figure import Figure
from typer.testing import CliRunner

import ampm_bluesky
from ampm_bluesky import InputError, MeasurementError, Store, plans
from ampm_bluesky.analysis import Calibration
from ampm_bluesky.analysis.offline.history import PastCalibration, compare
from ampm_bluesky.cli.app import app
from ampm_bluesky.cli.commands.bench import carriers
from tests.direct import Lab


def ampm(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)


def history(data, *options):
    return json.loads(ampm("history", "--data", data, "--json", *options).stdout)


@pytest.fixture(scope="module")
def stored(calibrated, tmp_path_factory):
    """The default bench; then, with k_φ 5 % higher, `ampm carriers 200MHz 100MHz`."""
    data = shutil.copytree(calibrated.data, tmp_path_factory.mktemp("history") / "data")
    lab = Lab(seed=1, system={"k_phi": 0.315})
    with Store(data).writer(feed_catalog=False) as write, pytest.MonkeyPatch.context() as patch:
        lab.subscribers.append(write)
        patch.setattr(carriers, "running", lambda where: contextlib.nullcontext(lab))
        printed = ampm("carriers", "200MHz", "1e8", "--sim", "--json").stdout
    return types.SimpleNamespace(data=data, printed=json.loads(printed), lab=lab)


def test_psi_and_theta_follow_the_carrier(stored):
    high, low = stored.printed["calibrations"]
    assert (high["carrier_frequency"], low["carrier_frequency"]) == (200e6, 100e6)
    # 5° per GHz, and a delay of 2 ns.
    assert math.degrees(high["detector_psi"]["value"]) == pytest.approx(3.5, abs=0.01)
    assert math.degrees(high["detector_theta"]["value"]) == pytest.approx(40 - 72, abs=0.02)
    assert stored.lab.bench.calibration.get().id == low["id"]


def test_only_the_real_change_is_flagged_and_only_on_its_carrier(stored, calibrated):
    found = history(stored.data)
    first, other, again = found["calibrations"]
    assert [each["previous"] for each in (first, other, again)] == [None, None, first["id"]]
    assert [each["flags"] for each in (first, other, again)] == [[], [], ["system_k_phi"]]
    assert first["system_k_phi"]["value"] == calibrated.calibration["system"].k_phi.value
    change = again["system_k_phi"]["change"]
    assert change["value"] == pytest.approx(0.015, abs=change["limit"])
    assert change["u"] < again["system_k_phi"]["u"]  # √2 times it, had no type B term cancelled
    (warning,) = found["warnings"]
    assert "System k_φ by 0.01" in warning
    assert found["warning_codes"] == ["changed_since_last"]
    assert [e["id"] for e in history(stored.data, "--carrier", "0.2GHz")["calibrations"]] == [
        other["id"]
    ]
    assert history(stored.data, "--limit", 2)["calibrations"] == stored.printed["calibrations"]


def test_the_plot_shows_the_change_from_each_carrier_s_first_value(stored):
    entries = ampm_bluesky.history(stored.data)
    lines = {line.get_label(): line.get_ydata() for line in entries.plot(Figure().gca()).lines}
    at_100, at_200 = (lines[f"{mhz} MHz, 10 dBm (simulated)"] for mhz in (100, 200))
    assert [*at_100, *at_200] == pytest.approx([0, 20 * math.log10(1.05), 0], abs=0.01)
    assert lines["changed"] == at_100[1:]
    theta = entries.plot(Figure().gca(), quantity="detector_theta")
    assert "changed" not in theta.get_legend_handles_labels()[1]
    assert np.ptp(theta.get_ylim()) < 2  # degrees, though the carriers are 72° apart
    assert entries.to_dataframe()["flags"].tolist() == ["", "", "system_k_phi"]


def test_a_single_calibration_is_plotted_within_its_day(calibrated):
    axes = ampm_bluesky.history(calibrated.data).plot(Figure().gca())
    assert 0.5 < np.ptp(axes.get_xlim()) < 2  # days


def test_table_csv_and_plot(stored, tmp_path):
    files = ("--csv", tmp_path / "h.csv", "--plot", tmp_path / "h.svg")
    text = ampm("history", "--data", stored.data, *files).stdout
    assert "SIMULATED" in text
    assert text.count(")*") == 1
    assert "…" not in text
    rows = list(csv.DictReader((tmp_path / "h.csv").read_text().splitlines()))
    assert [row["flags"] for row in rows] == ["", "", "system_k_phi"]
    assert float(rows[0]["modulator_psi (rad)"]) == pytest.approx(math.radians(-2), abs=1e-4)
    assert float(rows[1]["carrier_frequency (Hz)"]) == 200e6
    assert "over the carrier frequency" in (tmp_path / "h.svg").read_text()


def test_an_altered_calibration_is_left_out_with_a_warning(stored, tmp_path):
    data = shutil.copytree(stored.data, tmp_path / "data")
    first = min(data.glob("journal/*/*.jsonl"))
    first.write_text(first.read_text().replace('\\"value\\": 0.05', '\\"value\\": 0.06'))
    found = history(data)
    assert len(found["calibrations"]) == 2
    assert "altered" in found["warnings"][0]
    assert found["warning_codes"][0] == "unreadable_run"


def test_an_empty_store_is_refused(tmp_path):
    with pytest.raises(InputError, match="no complete calibration"):
        history(tmp_path)


def changed(calibration, stage, **fields):
    results = {**calibration, stage: dataclasses.replace(calibration[stage], **fields)}
    return Calibration(results.values())


def test_theta_crossing_180_degrees_is_no_change(calibrated):
    theta = calibrated.calibration["pump_phase"].theta
    own = [dataclasses.replace(term, key=f"other {term.key}") for term in theta.terms]
    before = dataclasses.replace(theta, value=math.pi - 1e-6)
    after = dataclasses.replace(theta, value=1e-6 - math.pi, terms=tuple(own))
    pair = [changed(calibrated.calibration, "pump_phase", theta=q) for q in (before, after)]
    _, entry = compare(PastCalibration(each, {}) for each in pair)
    moved = {each.key: movement.difference.value for each, movement in entry.movements.items()}
    assert moved["modulator_theta"] == pytest.approx(2e-6)
    assert entry.flags == []


@pytest.mark.parametrize(
    ("run", "settings"),
    [({"carrier_power": 7.0}, {}), ({"simulated": False}, {}), ({}, {"drive_current": 1e-4})],
)
def test_unlike_calibrations_are_not_compared(calibrated, run, settings):
    first = calibrated.calibration
    second = changed(first, "system", run=dataclasses.replace(first["system"].run, **run))
    entries = compare(
        [PastCalibration(first, {}), PastCalibration(second, settings), PastCalibration(first, {})]
    )
    assert [entry.previous for entry in entries] == [None, None, first.id]


@pytest.mark.parametrize("frequencies", [[], 1e8, "1e8", [1e8, math.nan], np.array([1e8, 100])])
def test_a_bad_list_of_carriers_is_refused_before_anything_moves(stored, frequencies):
    with pytest.raises(InputError):
        next(plans.calibrate_carriers(stored.lab.bench, frequencies))


def test_a_failure_puts_the_carrier_back_under_the_calibration_in_force(calibrated):
    lab = Lab(detector={"loss_db": 60}, wiring={"lockin_noise_v": 1e-3})
    lab.calibrated(calibrated.calibration)
    with pytest.raises(MeasurementError):
        lab.run(plans.calibrate_carriers(lab.bench, [200e6]))
    assert lab.bench.carrier.frequency.get() == 100e6
    assert lab.bench.calibration.get() is calibrated.calibration
