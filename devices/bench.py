"""The whole bench: its instruments, and the modulator and the detector that they make up."""

import os
from collections.abc import Collection
from typing import Self

from ampm_bluesky.analysis import Settings
from ampm_bluesky.config import validate
from ampm_bluesky.contract.bench_file import BenchFile, load_bench
from ampm_bluesky.contract.fields import DEFAULT_PREFIX
from ampm_bluesky.devices.detector import CorrectedDetector
from ampm_bluesky.devices.instruments import DEVICES
from ampm_bluesky.devices.modulator import ReferenceModulator
from ampm_bluesky.devices.rack import Rack

_TRANSFER_S = 120.0  # for an oscilloscope's deepest record


class Bench(Rack):
    """Every instrument under `prefix`, as attributes: `bench.lockin`, `bench.carrier`, ...

    `bench.modulator` and `bench.detector` apply the calibration in force, which is the value of
    `bench.calibration`. Instruments named in `absent` are left out, and switches named in
    `manual` ask the operator. Few IOCs serve a receiver, so it is left out unless `receiver` is
    true.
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
        receiver: bool = False,
        **kwargs: object,
    ) -> None:
        absent = absent if receiver else (*absent, "receiver")
        super().__init__(prefix, name, settings or Settings(), absent, manual, **kwargs)
        self.absent = frozenset((*absent, *wired))  # a wired switch is served, but cannot move
        self.modulator = ReferenceModulator(self, name="modulator")
        self.detector = CorrectedDetector(self, name="detector")
        parts = ("settings", "calibration", "modulator", "detector")
        self.component_names = (*self.instruments, *parts)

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
            receiver="receiver" in described.present,
        )
        # Longer than the IOC's own waits, so that its reason arrives before our time-out.
        for key, entry in described.present.items():
            transfer = _TRANSFER_S if key == "digitizer" else 0.0
            bench.instruments[key].timeout += 10 * entry.timeout_s + transfer
        return bench
