"""One ophyd device per instrument. The PV contract gives each its components."""

from ampm_bluesky.contract.roles import INSTRUMENTS
from ampm_bluesky.devices.base import Instrument


def _device(name: str) -> type[Instrument]:
    role = INSTRUMENTS[name]
    title = "".join(word.capitalize() for word in name.split("_"))
    return type(title, (Instrument,), {"role": role, "__doc__": f"The {role.name}."})


DEVICES = {name: _device(name) for name in INSTRUMENTS}
