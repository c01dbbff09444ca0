"""The whole bench: its instruments, its settings and the calibration in force."""

import os
import time
from collections.abc import Collection, Iterable
from typing import Any, Self

from ophyd import Device

from ampm_bluesky.analysis import Calibration, Settings
from ampm_bluesky.analysis.applicability import check_conditions
from ampm_bluesky.analysis.results.base import RunInfo
from ampm_bluesky.config import validate
from ampm_bluesky.contract.bench_file import BenchFile, load_bench
from ampm_bluesky.contract.fields import DEFAULT_PREFIX, pv_prefix
from ampm_bluesky.devices.base import Instrument
from ampm_bluesky.devices.detector import CorrectedDetector
from ampm_bluesky.devices.instruments import DEVICES
from ampm_bluesky.devices.manual import manual_switch
from ampm_bluesky.devices.modulator import ReferenceModulator
from ampm_bluesky.devices.signals import HeldSignal

_TRANSFER_S = 120.0  # for an oscilloscope's deepest record


class Bench(Device):
    """Every instrument under `prefix`, as attributes: `bench.lockin`, `bench.carrier`, ...

    `bench.modulator` and `bench.detector` apply the calibration in force, which is the value of
    `bench.calibration`. Instruments named in `absent` are left out, and switches named in
    `manual` ask the operator.
    """

    def __init__(
        self,
        prefix: str = DEFAULT_PREFIX,
        *,
        name: str,
        settings: Settings | None = None,
        absent: Collection[str] = (),
        manual: Collection[str] = (),
        wired: Collection[str] = (),
        **kwargs: Any,
    ) -> None:
        super().__init__(prefix, name=name, **kwargs)
        # Plain attributes, not components: benches differ in what they have, and the names of
        # data keys must not depend on the name of the bench.
        self.absent = frozenset((*absent, *wired))  # a wired switch is served, but cannot move
        self.instruments: dict[str, Instrument] = {
            key: (manual_switch(device) if key in manual else device)(
                pv_prefix(prefix, key), name=key
            )
            for key, device in DEVICES.items()
            if key not in absent
        }
        parts = {
            **self.instruments,
            "settings": HeldSignal(
                name="settings", value=settings or Settings(), text=Settings.model_dump_json
            ),
            "calibration": HeldSignal(name="calibration", value=Calibration(), text=lambda c: c.id),
            "modulator": ReferenceModulator(self, name="modulator"),
            "detector": CorrectedDetector(self, name="detector"),
        }
        for key, part in parts.items():
            setattr(self, key, part)
        self.component_names = tuple(parts)

    @classmethod
    def from_file(
        cls,
        file: str | os.PathLike[str] | BenchFile,
        *,
        name: str = "bench",
        settings: Settings | None = None,
    ) -> Self:
        """The devices of a bench file whose IOC is running, and within reach of Channel Access."""
        described = file if isinstance(file, BenchFile) else load_bench(os.fspath(file))
        bench = cls(
            described.ioc.prefix,
            name=name,
            settings=settings or validate(Settings, described.settings, "the bench's [settings]"),
            absent=DEVICES.keys() - described.present.keys() - set(described.wired),
            manual=described.manual,
            wired=described.wired,
        )
        # Longer than the IOC's own waits, so that its reason arrives before our time-out.
        for key, entry in described.present.items():
            transfer = _TRANSFER_S if key == "digitizer" else 0.0
            bench.instruments[key].timeout += 10 * entry.timeout_s + transfer
        return bench

    def wait_for_connection(self, all_signals: bool = False, timeout: float = 10.0) -> None:
        """Wait for every instrument, and name the first that does not answer."""
        connect(self.instruments.values(), timeout)

    @property
    def connected(self) -> bool:
        return all(instrument.connected for instrument in self.instruments.values())

    def destroy(self) -> None:
        for instrument in self.instruments.values():
            instrument.destroy()

    def check_conditions(self, runs: Iterable[RunInfo]) -> None:
        """Refuse results that were made on another carrier than today's."""
        carrier = self.instruments["carrier"]
        frequency, power = carrier.frequency.get(), carrier.power.get()
        simulated = any(
            is_simulated(self.instruments[n].identity.get()) for n in ("carrier", "audio")
        )
        for run in runs:
            check_conditions(run, frequency, power, simulated)


def is_simulated(identity: str) -> bool:
    """For the label on the results only: nothing that measures may act on it."""
    return "simulated" in identity.lower()


def connect(instruments: Iterable[Instrument], timeout: float) -> None:
    deadline = time.monotonic() + timeout
    for instrument in instruments:
        while not instrument.connected:
            if time.monotonic() > deadline:
                signals = (walk.item for walk in instrument.walk_signals())
                silent = next((signal for signal in signals if not signal.connected), None)
                raise instrument.no_answer(silent.pvname if silent else instrument.prefix)
            time.sleep(0.005)
