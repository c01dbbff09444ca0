"""What a plan puts back and what it leaves, against the two lists of the manual."""

import collections
import contextlib
import copy
import re
from pathlib import Path

import pytest
from bluesky.utils import RunEngineInterrupted

from ampm_bluesky import MeasurementError, plans
from ampm_bluesky.contract.roles import INSTRUMENTS
from tests.direct import Lab
from tests.runner.test_interruptions import pausing

MANUAL = Path(__file__).parents[2] / "docs" / "facility.md"
# As another user left them on the front panels, and as no plan would set them.
LEFT = {
    "synthesizer": {
        **{"frequency": 1e9, "power": -7.0, "output": "on", "phase": 0.3},
        **{"modulation": "fm", "deviation": 77.0, "rate": 400.0},
    },
    "lockin": {"sensitivity": 2e-6, "time_constant": 1.0, "slope": "6"},
    "power_meter": {"frequency": 2e9},
    "analyzer": {"frequency": 2e9, "bandwidth": 300.0, "reference_level": -3.0},
    "digitizer": {"sample_rate": 1024.0, "samples": 512.0, "full_scale": 20.0},
    "noise_source": {"density": -150.0, "output": "on"},
    "counter": {"gate_time": 0.1},
    "noise_analyzer": {"offset": 77.0},
    **{name: {"route": "bridge_q2"} for name in ("selector", "selector_a", "selector_b")},
    "reference": {"route": "detector_q"},
    "audio": {"output": "on", "phase_q": 0.5},
    "shifter": {"phase": 0.5},
    "bridge": {"gain": "high"},
    "path": {"route": "off"},
    "preamp": {"route": "in"},
    "injection": {"route": "on"},
    "dut": {"route": "bypassed"},
}


def listed(heading):
    """The settings that a table of the manual names in its first column."""
    table = MANUAL.read_text("utf-8").split(f"| {heading} |")[1].split("\n\n")[0]
    cells = " ".join(row.split("|")[1] for row in table.splitlines()[2:])
    return {
        (name, setting.name)
        for name, only in re.findall(r"`(\w+)\.?(\w*)`", cells)
        for setting in INSTRUMENTS[name].settings
        if only in ("", setting.name)
    }


def values(lab):
    settings = copy.deepcopy(lab.state.settings)
    settings["lockin"]["settling"] = lab.served["lockin"].values["settling"]  # the IOC's own
    return {(name, key): value for name, each in settings.items() for key, value in each.items()}


def changed(lab, before):
    return {key for key, value in values(lab).items() if value != before[key]}


@pytest.fixture
def lab(calibrated):
    """`sets` has each value that a setting was given, in order."""
    lab = Lab(lockin={"settling": 5.0}).calibrated(calibrated.calibration)
    for name, settings in LEFT.items():
        lab.state.settings[name] |= settings
    lab.sets = collections.defaultdict(list)
    for name, served in lab.served.items():

        def noting(setting, value, name=name, set_it=served.set):
            lab.sets[name, setting].append(value)
            set_it(setting, value)

        served.set = noting
    return lab


@pytest.mark.slow
def test_the_manual_lists_what_is_put_back_and_what_stays_changed(lab, calibrated):
    bench, before = lab.bench, values(lab)
    (made,) = lab.run(plans.calibrate_carriers(bench, [80e6], depth_method="power-ratio"))
    assert made.runs[-1].carrier_frequency == 80e6
    assert bench.calibration.get() is calibrated.calibration  # which is of the carrier put back
    for key in (("lockin", "slope"), ("analyzer", "frequency"), ("carrier", "frequency")):
        assert lab.sets[key].index(before[key]) == len(lab.sets[key]) - 1  # once, at the end
    stayed = changed(lab, before)

    work = (
        plans.check_bench(bench),
        plans.crosscheck(bench, methods=["fm_counter"]),
        plans.calibrate_analyzer(bench, offsets=[130]),
        plans.balance_bridge(bench),
    )
    for plan in work:
        lab.run(plan)
        stayed |= changed(lab, before)

    with pausing(lab, lambda message: lab.state.is_on("noise_source")) as engine:
        with pytest.raises(RunEngineInterrupted):
            lab.run(plans.calibrate_by_noise(bench))
        engine.msg_hook = None
        engine.abort()
    stayed |= changed(lab, before)

    moved = {key for key, given in lab.sets.items() if set(given) != {before[key]}}
    assert stayed == listed("Stays changed")
    assert moved - stayed == listed("Put back") - stayed


def test_a_failure_puts_back_too(lab):
    before = values(lab)
    lab.inject(cable_off="detector_q")
    with pytest.raises(MeasurementError, match="unlocked"):
        lab.run(plans.calibrate(lab.bench))
    assert ("lockin", "slope") in lab.sets
    assert changed(lab, before) <= listed("Stays changed")


def test_a_setting_that_is_refused_costs_neither_the_result_nor_the_others(lab, caplog):
    lab.served["synthesizer"].limits = {"power": (-130.0, -10.0)}
    before = values(lab)
    result = lab.run(plans.calibrate_detector(lab.bench))
    assert lab.bench.calibration.get()["detector"] == result
    assert changed(lab, before) - listed("Stays changed") == {("synthesizer", "power")}
    assert "not put back. The second synthesizer's power" in caplog.text


def test_a_source_that_cannot_be_switched_off_does_not_get_its_level_back(lab):
    lab.state.settings["synthesizer"]["output"] = "off"
    source = lab.served["synthesizer"].driver
    write = source.write

    def stays_on(setting, value):
        if (setting, value) != ("output", "off"):
            write(setting, value)

    source.write = stays_on
    with contextlib.suppress(MeasurementError):
        lab.run(plans.calibrate_detector(lab.bench))
    assert lab.state.is_on("synthesizer")
    assert lab.state.settings["synthesizer"]["power"] == 10 + 8 - 38  # the detector's sideband
