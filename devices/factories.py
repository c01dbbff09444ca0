"""Devices from the plain values that a happi entry can hold."""

from collections.abc import Collection, Mapping

from ampm_bluesky.analysis import Settings
from ampm_bluesky.config import validate
from ampm_bluesky.contract.fields import DEFAULT_PREFIX
from ampm_bluesky.devices.base import Instrument
from ampm_bluesky.devices.bench import Bench
from ampm_bluesky.devices.instruments import DEVICES
from ampm_bluesky.errors import InputError


def _check_roles(roles: Collection[str]) -> None:
    for role in roles:
        if role not in DEVICES:
            raise InputError(
                f"There is no instrument {role!r}.", f"Choose from {', '.join(DEVICES)}."
            )


def make_bench(
    prefix: str = DEFAULT_PREFIX,
    *,
    name: str = "bench",
    file: str | None = None,
    settings: Mapping[str, object] | None = None,
    absent: Collection[str] = (),
    receiver: bool = False,
) -> Bench:
    """The bench under `prefix`, without the instruments in `absent`, or that of a bench file.

    `settings` has the keys of a settings file, and `receiver` says that the IOC serves one.
    A bench file takes no other argument but `name`.
    """
    if file is not None:
        if settings or absent or receiver or prefix != DEFAULT_PREFIX:
            raise InputError(
                "A bench file says what the prefix, the instruments and the settings are.",
                "Give only `file` and `name`.",
            )
        return Bench.from_file(file, name=name)
    absent = [absent] if isinstance(absent, str) else absent
    _check_roles(absent)
    checked = validate(Settings, settings or {}, f"the settings of {name}")
    return Bench(prefix, name=name, settings=checked, absent=absent, receiver=receiver)


def make_instrument(prefix: str, *, name: str, role: str) -> Instrument:
    """One instrument, as `make_instrument("AMPM:LOCKIN:", name="sr830", role="lockin")`."""
    _check_roles([role])
    return DEVICES[role](prefix, name=name)
