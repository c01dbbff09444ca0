"""The whole bench: its instruments, its settings and the calibration in force."""

import time
from collections.abc import Collection, Iterable
from typing import Any

from ophyd import Device

from ampm_bluesky.analysis import Calibration, Settings
from ampm_bluesky.analysis._calibration import check_conditions
from ampm_bluesky.analysis._result import RunInfo
from ampm_bluesky.devices._detector import CorrectedDetector
from ampm_bluesky.devices._instrument import Instrument
from ampm_bluesky.devices._instruments import DEVICES
from ampm_bluesky.devices._modulator import ReferenceModulator
from ampm_bluesky.devices._signals import HeldSignal
from ampm_bluesky.ioc._contract import DEFAULT_PREFIX, pv_prefix


class Bench(Device):
    """Every instrument under `prefix`, as attributes: `bench.lockin`, `bench.carrier`, ...

    `bench.modulator` and `bench.detector` apply the calibration in force, which is the value of
    `bench.calibration`. Instruments named in `absent` are left out.
    """

    def __init__(
        self,
        prefix: str = DEFAULT_PREFIX,
        *,
        name: str,
        settings: Settings | None = None,
        absent: Collection[str] = (),
        **kwargs: Any,
    ) -> None:
        super().__init__(prefix, name=name, **kwargs)
        # Plain attributes, not components: benches differ in what they have, and the names of
        # data keys must not depend on the name of the bench.
        self.instruments: dict[str, Instrument] = {
            key: device(pv_prefix(prefix, key), name=key)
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
