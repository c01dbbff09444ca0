"""A carrier that has no interface."""

from pydantic import Field

from ampm_bluesky.config import Model, validate
from ampm_bluesky.contract.fields import Status, Value
from ampm_bluesky.contract.roles import CARRIER
from ampm_bluesky.ioc.driver import Driver, DriverError


class OscillatorOptions(Model):
    frequency_hz: float = Field(ge=1e5, le=50e9)
    power_dbm: float = Field(ge=-130, le=25)


class FixedOscillator(Driver):
    """Always on, at what the bench file states. `resource`, if given, is its name."""

    instruments = ("carrier",)
    unchecked = ("its frequency and level, which the bench file states", "that it is on")

    def __init__(self, resource: str, **options: object) -> None:
        stated = validate(OscillatorOptions, options, "its options")
        self._name = resource or "Fixed oscillator"
        self._values: dict[str, Value] = {
            "frequency": stated.frequency_hz,
            "power": stated.power_dbm,
            "output": "on",
        }

    def identity(self) -> str:
        return self._name

    def write(self, setting: str, value: Value) -> None:
        if not CARRIER.setting(setting).matches(value, fixed := self._values[setting]):
            raise DriverError(Status.REFUSED, f"it is a fixed oscillator, with {setting} {fixed}")

    def query(self, setting: str) -> Value:
        return self._values[setting]
