"""The public interface as text. `python -m tests.interface` adds what is new to interface.txt."""

import enum
import importlib
import inspect
import json
import pkgutil
import tempfile
from pathlib import Path

import numpy as np
import typer.main
from typer.testing import CliRunner

from ampm_bluesky.analysis import Settings
from ampm_bluesky.analysis.offline.history import HistoryEntry
from ampm_bluesky.analysis.offline.history_chart import History
from ampm_bluesky.analysis.offline.recording_result import RecordingResult
from ampm_bluesky.analysis.offline.stability_result import Deviation, Stability
from ampm_bluesky.analysis.results.base import public_fields
from ampm_bluesky.analysis.results.noise import NoiseResult
from ampm_bluesky.analysis.spectra.fit import PowerLawFit
from ampm_bluesky.analysis.spectra.limit import LimitCheck
from ampm_bluesky.analysis.stage import CALLBACKS
from ampm_bluesky.cli.app import app
from ampm_bluesky.config import nested_model
from ampm_bluesky.contract.bench_file import BenchFile
from ampm_bluesky.ioc.drivers.oscillator import OscillatorOptions
from ampm_bluesky.ioc.drivers.sound.card import InputOptions
from ampm_bluesky.ioc.registry import BUILT_IN
from ampm_bluesky.ioc.server import build_pvdb
from ampm_bluesky.ioc_sim.config import SimConfig
from ampm_bluesky.ioc_sim.drivers import simulated_instruments
from ampm_bluesky.ioc_sim.state import BenchState
from ampm_bluesky.notices import Code
from ampm_bluesky.reports.certificate.details import Details
from tests.stores.make import ARCHIVES, unpack

PINNED = Path(__file__).with_name("interface.txt")
PACKAGES = ("", ".analysis", ".devices", ".ioc", ".ioc.drivers", ".plans")


# Members that other packages of ours use, and that the reference does not promise.
INTERNAL = {"follow", "block", "refresh", "dump", "load", "applied_calibration"}
INTERNAL |= {"conditions", "chart", "columns", "figures", "heading"}
INTERNAL |= {"with_result", "has_depth", "only", "noting", "basis_json", "quoted"}
INTERNAL |= {"of_type", "newest", "verified", "applied"}
MADE_BY_US = {"Calibration", "Quantity", "Result", "CorrectedDetector", "ReferenceModulator"}
MADE_BY_US |= {"BenchSession", "Report"}
# What public calls return is used without its class's name, and only these members are promised.
_OF_A_SPECTRUM = "frequency s_phi l_f l_dbc_hz s_alpha fit check plot to_dataframe"
RETURNED = {
    "measure_noise()": (NoiseResult, _OF_A_SPECTRUM),
    "spectrum()": (RecordingResult, f"{_OF_A_SPECTRUM} stability warnings"),
    "spectrum().stability": (Stability, "tau oadev mdev tdev plot to_dataframe"),
    "spectrum().stability.oadev": (Deviation, "value low high"),
    "spectrum().fit()": (PowerLawFit, "b h s_phi plot to_dataframe"),
    "spectrum().check()": (LimitCheck, "verdict plot to_dataframe"),
    "history()": (History, "plot to_dataframe"),
    "history()[]": (HistoryEntry, "calibration previous flags"),
}

OPTIONS = {"oscillator": OscillatorOptions, "sound-card": InputOptions}  # the others name theirs


def _parameters(name, function):
    """A line for each, so that a new keyword changes no old line."""
    yield name
    parameters = [p for p in inspect.signature(function).parameters.values() if p.name != "self"]
    for index, parameter in enumerate(parameters):
        place = index if parameter.kind is parameter.POSITIONAL_OR_KEYWORD else "*"
        shown = "..." if inspect.isfunction(parameter.default) else repr(parameter.default)
        default = "" if parameter.default is parameter.empty else f"={shown}"
        yield f"{name}({place}: {parameter.name}{default})"


def _members(name, cls):
    """What we define on a class ourselves."""
    yield name
    ours = [base for base in cls.__mro__ if base.__module__.startswith("ampm_bluesky")]
    for member in () if hasattr(cls, "model_fields") else {m for b in ours for m in vars(b)}:
        value = inspect.getattr_static(cls, member)
        if member == "__init__" and cls.__name__ not in MADE_BY_US:
            yield from _parameters(name, cls.__init__)
        elif member.startswith("_") or member in INTERNAL:
            continue
        elif isinstance(value, property | enum.Enum):
            yield f"{name}.{member}"
        elif inspect.isroutine(value):
            yield from _parameters(f"{name}.{member}", getattr(cls, member))


def python_names():
    for package in PACKAGES:
        module = importlib.import_module(f"ampm_bluesky{package}")
        for name in module.__all__:
            value, full = getattr(module, name), f"python {module.__name__}.{name}"
            yield from (_members if inspect.isclass(value) else _parameters)(full, value)
    for stage, callback in CALLBACKS.items():
        yield from (f"result {stage}.{name}" for name in public_fields(callback.result_type))


def returned_members():
    for call, (cls, members) in RETURNED.items():
        for member in members.split():
            name = f"returned {call}.{member}"
            if inspect.isfunction(method := getattr(cls, member, None)):
                yield from _parameters(name, method)
            elif hasattr(cls, member) or member in getattr(cls, "__dataclass_fields__", ()):
                yield name


def flags():
    for name, command in typer.main.get_command(app).commands.items():
        for parameter in command.params:
            yield from (f"command ampm {name} {option}" for option in parameter.opts)
            for choice in parameter.type_descriptor.choices or ():
                yield f"command ampm {name} {parameter.opts[0]} {choice}"


def pv_names():
    instruments = simulated_instruments(BenchState(SimConfig(), 0))
    for name, channel in build_pvdb(instruments, "", blocking=False).items():
        yield f"pv {name}"
        if not name.endswith(("_RBV", "Status")):
            yield from (f"pv {name} {choice}" for choice in getattr(channel, "enum_strings", ()))


def _keys(prefix, model):
    for name, field in model.model_fields.items():
        nested = nested_model(field.annotation)
        yield from _keys(f"{prefix}{name}.", nested) if nested else [prefix + name]


def file_keys():
    for name, model in (("settings", Settings), ("sim-config", SimConfig), ("bench", BenchFile)):
        yield from _keys(f"file {name} ", model)
    yield from _keys("file details ", Details)
    for name, target in BUILT_IN.items():
        yield f"driver {name}"
        module, _, classes = target.partition(":")
        for each in classes.split(","):
            driver = pkgutil.resolve_name(f"ampm_bluesky.ioc.drivers.{module}:{each}")
            yield from _keys(f"driver {name} options.", OPTIONS.get(name) or driver.Options)


def _paths(value, path):
    if isinstance(value, dict):
        if "budget" in value and not path.endswith("k_phi"):
            yield f"{path} (a quantity)"  # its keys are pinned once, under k_phi
            return
        for key, item in value.items():
            yield from _paths(item, f"{path}.{key}")
    elif isinstance(value, list) and value and isinstance(value[0], dict):
        for item in value:
            yield from _paths(item, f"{path}[]")
    else:
        yield path


def _two_carriers():
    """At 0.23 of the sample rate, with a spur of PM."""
    n = np.arange(2**16)
    carrier = np.cos(2 * np.pi * 0.23 * n + 1e-3 * np.sin(2 * np.pi * 0.01 * n))
    return carrier + np.random.default_rng(0).normal(0, 1e-4, (2, len(n)))


def stored_json_keys():
    """Of the newer stages, as their release printed them. tests/stores holds them to that."""
    commands = {"s_phi": "measure", "points": "analyzer", "methods": "crosscheck"}
    for archive in ARCHIVES[1:]:
        with tempfile.TemporaryDirectory() as folder:
            for work in unpack(archive, Path(folder)).values():
                found = work["json"]
                name = next((commands[key] for key in commands if key in found), "calibrate")
                yield from _paths(found, f"json {name} ")


def json_keys():
    """Of every command that needs no bench. Those with one print what `reprocess` does."""
    with tempfile.TemporaryDirectory() as name:
        folder, x = Path(name), np.linspace(0.1, 1, 10)
        stored = unpack(ARCHIVES[0], folder)
        np.save(folder / "r.npy", np.random.default_rng(0).normal(size=(2, 2**14)))
        for file, header, columns in (
            ("mixer", "current (mA),voltage (V)", (x, np.tanh(x))),
            ("trace", "offset (Hz),L (dBc/Hz)", (1e3 * x, -100 - x)),
            ("iq", "drive_i,drive_q,x,y", (x, x**2, x + 1e-3 * x**3, x**2)),
        ):
            np.savetxt(folder / file, np.transpose(columns), "%g", ",", header=header, comments="")
        data = ["--data", folder]
        commands = {name: ["reprocess", work["id"], *data] for name, work in stored.items()}
        commands |= {name: [name, *data] for name in ("runs", "history")}
        commands |= {name: [name] for name in ("budget", "levels")}
        commands["linearity"] = ["linearity", folder / "mixer"]
        commands["imbalance"] = ["imbalance", folder / "iq"]
        commands["trace"] = ["trace", folder / "trace", "--carrier", "10MHz"]
        commands["spectrum"] = ["spectrum", folder / "r.npy", "--sample-rate", "1kHz"]
        record = ["--input", "time", "--carrier", "10MHz", "--channel", "1"]
        commands["record"] = [*commands["spectrum"], *record]
        (folder / "mask").write_text("10,-60\n100,-60\n")
        review = ["--fit", "--limit", folder / "mask"]
        commands["reviewed"] = [*commands["record"], *review]
        np.save(folder / "c.npy", _two_carriers())
        carrier = ["--input", "carrier", "--sample-rate", "1MHz", "--carrier", "230kHz"]
        commands["carrier"] = ["spectrum", folder / "c.npy", *carrier]
        for name, words in commands.items():
            done = CliRunner().invoke(app, [*map(str, words), "--json"], catch_exceptions=False)
            yield from _paths(json.loads(done.stdout), f"json {name} ")


def current():
    codes = (f"warning {code}" for code in Code)
    names = {*python_names(), *returned_members(), *codes, *flags(), *pv_names(), *file_keys()}
    return {*names, *json_keys(), *stored_json_keys()}


def pinned():
    return set(PINNED.read_text("utf-8").splitlines())


if __name__ == "__main__":
    PINNED.write_text("".join(f"{line}\n" for line in sorted(pinned() | current())), "utf-8")
