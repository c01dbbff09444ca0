"""Finds the sound devices that a bench file names. None is ever taken by default."""

import importlib
from typing import Literal, NamedTuple

from ampm_bluesky.errors import InputError, missing_extra

Direction = Literal["input", "output"]


class HostDevice(NamedTuple):
    number: int  # PortAudio's
    name: str
    host_api: str  # such as ALSA or ASIO. One card may be listed under several
    channels: int
    default_rate: float  # Hz

    @property
    def full_name(self) -> str:
        return f"{self.name}, {self.host_api}"


def load_portaudio() -> None:
    """Loading it makes its list of devices, which then stays as it is."""
    try:
        importlib.import_module("sounddevice")
    except ImportError:
        raise missing_extra("A sound card", "instruments") from None
    except OSError:
        raise InputError(
            "A sound card needs the PortAudio library, which is not installed.",
            "Install it; on Debian and Ubuntu, with: sudo apt install libportaudio2",
        ) from None


def host_devices(direction: Direction) -> list[HostDevice]:
    load_portaudio()
    import sounddevice

    return [
        HostDevice(
            each["index"],
            each["name"],
            sounddevice.query_hostapis(each["hostapi"])["name"],
            each[f"max_{direction}_channels"],
            each["default_samplerate"],
        )
        for each in sounddevice.query_devices()
        if each[f"max_{direction}_channels"]
    ]


def choose(wanted: str, direction: Direction, devices: list[HostDevice]) -> HostDevice:
    """The device of that name, or else the only one with `wanted` in its name."""
    key = wanted.casefold()
    exact = [each for each in devices if key in (each.name.casefold(), each.full_name.casefold())]
    found = exact or [each for each in devices if key and key in each.full_name.casefold()]
    if len(found) == 1:
        return found[0]
    names = "; ".join(f'"{each.full_name}"' for each in found or devices)
    if found:
        raise InputError(
            f"Several sound {direction}s fit '{wanted}'.", f"Give one as the resource: {names}."
        )
    raise InputError(
        f"There is no sound {direction} '{wanted}'.",
        (f"Give one of these as the resource: {names}." if names else "This computer lists none.")
        + " A card may be missing because another program holds it.",
    )
