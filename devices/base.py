"""An ophyd device built from a role of the PV contract."""

from typing import Any, ClassVar

from ophyd import Component, Device, Kind
from ophyd.status import Status

from ampm_bluesky.contract import fields
from ampm_bluesky.contract.fields import Choice, ReadingField, Role, pv_suffix
from ampm_bluesky.devices.signals import (
    CommandSignal,
    ReadingSignal,
    RecordSignal,
    RefreshSignal,
    SettingSignal,
    TextSignal,
)
from ampm_bluesky.errors import MeasurementError
from ampm_bluesky.notices import Code, Notice

_STATUS = Choice("status", tuple(fields.Status), "")


def _components(role: Role) -> dict[str, Component]:
    # A source's settings are what a scan records; a meter's are its configuration.
    kind = Kind.config if role.readings else Kind.normal
    components = {}
    for setting in role.settings:
        suffix = pv_suffix(setting.name)
        components[setting.name] = Component(
            SettingSignal,
            f"{suffix}_RBV",
            write_pv=suffix,
            field=setting,
            kind=kind,
            doc=setting.doc,
        )
    for reading in role.readings:
        components[reading.name] = Component(
            ReadingSignal if reading.length == 1 else RecordSignal,
            pv_suffix(reading.name),
            field=reading,
            kind=Kind.hinted if reading.length == 1 else Kind.normal,
            doc=reading.doc,
        )
    if role.readings:
        components["start"] = Component(CommandSignal, "Trigger", kind=Kind.omitted)
    kind = Kind.normal if role.readings else Kind.omitted
    components["status"] = Component(ReadingSignal, "Status", field=_STATUS, kind=kind)
    return components


class Instrument(Device):
    """A subclass names its `role`, and gets one component for each setting and reading.

    After a failed trigger the readings are NaN, and `status` and `error` say why.
    """

    role: ClassVar[Role]
    timeout = 10.0  # s, beyond the time that the role itself needs
    manual = False  # moved by hand, so never moved just to tidy up

    identity = Component(TextSignal, "Identity", kind=Kind.omitted)
    error = Component(TextSignal, "Error", kind=Kind.omitted)
    clock = Component(
        ReadingSignal, "Clock", field=ReadingField("clock", "s", "", 3), kind=Kind.omitted
    )
    refresh = Component(RefreshSignal, "Refresh", kind=Kind.omitted)
    blind_spots = Component(TextSignal, "Unchecked", kind=Kind.omitted)

    def __init_subclass__(cls, **kwargs: Any) -> None:
        if "role" in vars(cls):
            for name, component in _components(cls.role).items():
                setattr(cls, name, component)
                component.__set_name__(cls, name)
        super().__init_subclass__(**kwargs)

    @property
    def settings(self) -> list[SettingSignal]:
        return [getattr(self, setting.name) for setting in self.role.settings]

    @property
    def unchecked(self) -> tuple[Notice, ...]:
        """What its back end cannot verify, for the result to state."""
        notes = self.blind_spots.get()
        words = f"Not checked on the {self.role.name}: {notes}."
        return (Notice(Code.UNCHECKED, words),) if notes else ()

    def trigger(self) -> Status:
        if not self.role.readings:
            return super().trigger()
        values = {signal.field.name: signal.last_readback for signal in self.settings}
        needed = self.role.settle_time(values) + self.role.measure_time(values)
        return self.start.set(1, timeout=self.timeout + 2 * needed)

    def no_answer(self, pvname: str) -> MeasurementError:
        return MeasurementError(
            f"The {self.role.name} does not answer at {pvname}.",
            "Check that its IOC is running, and that EPICS_CA_ADDR_LIST reaches it.",
        )
