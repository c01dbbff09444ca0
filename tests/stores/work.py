"""The work that a release's store holds: a run of every stage, with the simulator's truth."""

import csv
import math
from unittest import mock

import numpy as np

from ampm_bluesky import Store, plans
from ampm_bluesky.analysis import Settings
from ampm_bluesky.analysis.results.classic import ClassicResult
from ampm_bluesky.analysis.stage import CALLBACKS
from ampm_bluesky.formats.traces.analyzer_sheet import write_sheet
from ampm_bluesky.plans.runner.stage import Stage
from ampm_bluesky.records.sheet import enter_sheet
from tests import truth
from tests.cli.commands import stored
from tests.direct import Lab

# Ordinary parts, so that every correction has work to do. Few bits compress well, and so the
# devices under test are noisy enough to show above them.
_DUT = {"white_pm_db": -112, "white_am_db": -116}
_OSCILLATOR = {"random_walk_fm_db": -55, "white_fm_db": -45, "white_pm_db": -105}
PAPERS = {"preset": "ordinary", "dut": _DUT, "digitizer": {"bits": 14}}
PAPERS |= {"oscillator": _OSCILLATOR, "reference_oscillator": _OSCILLATOR}
SMALL = {"preset": "small", "dut": _DUT}
SMALL |= {"digitizer": {"bits": 15, "noise_lsb": 0.5, "inl_lsb": 0.25}}
_BRIEF = {"records": 2, "floor_records": 1, "high": 1e4}
_IN_JSON = {"phi_rms": "depth", "alpha_rms": "depth"}
_IN_JSON |= dict.fromkeys(("k_phi", "k_alpha", "am_rejection"), "system")
_attempt = Stage.attempt


def _samples(stage, step):
    bench, name = stage.bench, stage.callback.stage
    if bench.selector_b.route.get() == "receiver":
        return 1024
    if step in ("fast", "slow") or name == "probe_tone":
        return 4096
    if name.startswith("classic"):
        return 4096 if name in ("classic_noise", "classic_beat") else 1024
    cycles = 5 if name in ("response", "bridge_response") else 16
    per_cycle = bench.digitizer.sample_rate.get() / bench.audio.frequency.get()
    return max(256, 2 ** math.ceil(math.log2(cycles * per_cycle)))


def _attempt_briefly(stage, meter, step):
    if meter.name != "digitizer":
        return (yield from _attempt(stage, meter, step))
    asked = int(meter.samples.get())
    yield from stage.set({meter.samples: min(asked, _samples(stage, step))})
    point = yield from _attempt(stage, meter, step)
    yield from stage.set({meter.samples: asked})
    return point


def _work(result, true, **more):
    """`true` is by the path of each quantity or density in the JSON."""
    return {"id": result.run.id, "truth": true, **more}


def _calibrate(lab, data, tables):
    calibration, true = stored(lab, data, plans.calibrate(lab.bench)), {}
    for name, (error, found) in truth.errors(lab.config, calibration).items():
        field, _, method = name.partition(", ")
        path = [_IN_JSON[field], method, field] if field in _IN_JSON else field.split()
        true[".".join(filter(None, path))] = found.value - error
    stored(lab, data, plans.restore(lab.bench, data=str(data)))  # as every command begins
    return _work(calibration["system"], true, bench=tables)


def _measure(lab, data, system, **options):
    noise = stored(lab, data, plans.measure_noise(lab.bench, system=system, **_BRIEF, **options))
    frequency, config = np.array(noise.frequency), lab.config
    if noise.alpha:
        true = {"s_phi": config.dut.s_phi(frequency), "s_alpha": config.dut.s_alpha(frequency)}
    else:
        true = {"s_phi": config.oscillator.s_phi(frequency)}
    true = {name: density.tolist() for name, density in true.items()}
    if system == "delay-line":
        true["delay"] = 1e-9 * config.delay_line.delay_ns
    return _work(noise, true)


def _corrections(lab, result):
    error_db = lab.config.noise_analyzer.error_db
    true = {f"points.{n}.correction": -error_db(p.offset) for n, p in enumerate(result.points)}
    return _work(result, true)


def _sheet(lab, data, offset):
    """Filled in with what the simulated analyzer would show."""
    plan = plans.calibrate_analyzer(lab.bench, offsets=[offset], source="sheet", dwell=0)
    tones, path = stored(lab, data, plan), data / "levels.csv"
    _, phi = truth.true_modulation(lab.config, lab.bench.calibration.get(), 0, 1)
    level = truth.db(phi / math.sqrt(2)) + lab.config.noise_analyzer.error_db(offset)
    write_sheet(path, tones.run.uid, [(offset, kind, tones.run.time) for kind in ("pm", "am")])
    comment, *lines = path.read_text("utf-8").splitlines()
    header, pm, am = csv.reader(lines)
    pm[2], am[2] = f"{level:.2f}", "none"
    path.write_text("\n".join([comment, *map(",".join, (header, pm, am))]) + "\n", "utf-8")
    return _corrections(lab, enter_sheet(Store(data), path)["analyzer_sheet"])


def _crosscheck(calibration, data):
    """With no noisy DUT and with more bits, or the added noise would not show."""
    lab = Lab(preset="ordinary", digitizer={"bits": 16}).calibrated(calibration)
    results = stored(lab, data, plans.crosscheck(lab.bench))
    true = {}
    for each in results.of_type(ClassicResult):
        method = each.run.stage.removeprefix("classic_")
        true[f"methods.{method}.k_phi"] = float(truth.true_k_phi(lab.config, each.frequency))
    return _work(results["crosscheck"], true)


@mock.patch.dict("os.environ", AMPM_FEED_CATALOG="0")
@mock.patch.object(Stage, "attempt", _attempt_briefly)
def write_runs(data):
    """Returns each piece of work by a name."""
    small, lab = Lab(settings=Settings(record_time=0.1), **SMALL), Lab(**PAPERS)
    analyzer = plans.calibrate_analyzer(lab.bench, offsets=[130, 1e4])
    work = {
        "small-calibrate": _calibrate(small, data, SMALL),
        "small-measure": _measure(small, data, "mixer"),
        "calibrate": _calibrate(lab, data, PAPERS),
        "measure": _measure(lab, data, "mixer"),
        "bridge": _measure(lab, data, "bridge"),
        "pll": _measure(lab, data, "pll", like_oscillators=True),
        "delay-line": _measure(lab, data, "delay-line"),
        "analyzer": _corrections(lab, stored(lab, data, analyzer)),
        "sheet": _sheet(lab, data, 1005.0),
        "crosscheck": _crosscheck(lab.bench.calibration.get(), data),
    }
    lacking = CALLBACKS.keys() - {r.stage for r in Store(data).runs() if r.status == "success"}
    assert not lacking, f"Add work that has these stages: {lacking}"
    return work
