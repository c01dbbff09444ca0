"""Finds the class that a bench file names: ours, an entry point's, or a lab's own."""

import importlib.metadata
import pkgutil
import runpy
from collections.abc import Callable

from ampm_bluesky.contract.bench_file import suggest
from ampm_bluesky.errors import AmpmError, InputError, missing_extra
from ampm_bluesky.ioc.driver import Driver

ENTRY_POINTS = "ampm_bluesky.drivers"
# A module, and the classes among which an instrument finds its own.
BUILT_IN = {
    "e8257d": "synthesizer:CarrierSource,Synthesizer",
    "scpi-generator": "generator:ScpiGenerator,ScpiSynthesizer",
    "oscillator": "oscillator:FixedOscillator",
    "sound-card": "sound.card:CardOutput,CardInput",
    "33500": "audio:Keysight33500",
    "sr830": "lockins:Sr830",
    "sr860": "lockins:Sr860",
    "34401a": "meters:Hp34401a",
    "437b": "meters:Hp437b",
    "scpi-power-meter": "meters:ScpiPowerMeter",
    "fsl": "analyzer:RohdeSchwarzAnalyzer",
    "fsw": "analyzer:RohdeSchwarzAnalyzer",
    "11713a": "switches:Hp11713a",
    "scpi-switch": "multiplexer:Multiplexer",
    "dho": "scope:RigolDho",
}


def driver_class(name: str, instrument: str) -> Callable[..., Driver]:
    """`name` is a built-in driver, an entry point, `module:Class` or `file.py:Class`."""
    try:
        found = _find(name)
    except AmpmError:
        raise
    except Exception as error:  # a lab's module can fail in any way
        if name.lower() in BUILT_IN and isinstance(error, ImportError):
            raise missing_extra(f"The driver '{name}'", "instruments") from None
        raise InputError(
            f"The driver '{name}' cannot be loaded: {type(error).__name__}: {error}.",
            "Check its name and its code.",
        ) from None
    served: list[str] = []
    for each in found:
        if not (isinstance(each, type) and issubclass(each, Driver)):
            raise InputError(
                f"'{name}' is not a driver.", "Derive it from ampm_bluesky.ioc.Driver."
            )
        if not each.instruments or instrument in each.instruments:
            return each
        served += each.instruments
    raise InputError(f"The driver '{name}' is for: {', '.join(served)}.")


def _find(name: str) -> list[object]:
    source, _, attribute = name.rpartition(":")
    if source.endswith(".py"):
        return [runpy.run_path(source)[attribute]]
    if source:
        return [pkgutil.resolve_name(name)]
    if target := BUILT_IN.get(name.lower()):
        module, _, classes = target.partition(":")
        prefix = f"ampm_bluesky.ioc.drivers.{module}:"
        return [pkgutil.resolve_name(prefix + each) for each in classes.split(",")]
    installed = importlib.metadata.entry_points(group=ENTRY_POINTS)
    if name not in installed.names:
        choices = [*BUILT_IN, *sorted(installed.names)]
        raise InputError(f"There is no driver '{name}'.", f"{suggest(name, choices)}.")
    return [installed[name].load()]
