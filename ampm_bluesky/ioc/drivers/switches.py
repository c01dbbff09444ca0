"""Switches that are told where to go, and cannot say where they are."""

import re

from pydantic import Field, field_validator
from pymeasure.instruments.hp import HP11713A

from ampm_bluesky.contract.bench_file import is_switch
from ampm_bluesky.contract.fields import Status, Value
from ampm_bluesky.contract.roles import INSTRUMENTS
from ampm_bluesky.ioc.driver import DriverError
from ampm_bluesky.ioc.drivers.visa import ScpiDriver, VisaDriver, VisaOptions
from ampm_bluesky.ioc.interlock import BlindSwitch


class SwitchOptions(VisaOptions):
    routes: dict[str, str] = Field(min_length=1)  # the command for each route
    settle_s: float = Field(default=0.05, ge=0, le=10)

    @field_validator("routes")
    @classmethod
    def _distinct_commands(cls, routes: dict[str, str]) -> dict[str, str]:
        if len(set(routes.values())) < len(routes):
            raise ValueError("two routes have the same command")
        if any("?" in command or not command.isprintable() for command in routes.values()):
            raise ValueError("a command is one line, and not a query")
        return routes


class RelayOptions(SwitchOptions):
    @field_validator("routes")
    @classmethod
    def _relay_codes(cls, routes: dict[str, str]) -> dict[str, str]:
        if not all(re.fullmatch(r"([AB]\d+)+", code) for code in routes.values()):
            raise ValueError('write each route like "A12B34": A closes relays, B opens them')
        # A relay that a route leaves out would stay as the route before had it.
        if len({frozenset(re.findall(r"\d", code)) for code in routes.values()}) > 1:
            raise ValueError("every route must name the same relays")
        return routes


class _Switch(BlindSwitch, VisaDriver):
    instruments = tuple(filter(is_switch, INSTRUMENTS))
    unchecked = ("its route cannot be read back",)
    options: SwitchOptions

    def prepare(self) -> None:
        self.apply("route", self.starting_route(self.options.routes))

    def apply(self, setting: str, value: Value) -> None:
        if value not in self.options.routes:
            raise DriverError(Status.REFUSED, f"the bench file has no route '{value}' for it")
        self.commanded = ""  # a command that fails may still have moved it
        self.instrument.write(self.options.routes[str(value)])
        self.check_errors()
        self.clock.wait(self.options.settle_s)
        self.commanded = str(value)

    def read_back(self, setting: str) -> Value:
        if not self.commanded:
            self.prepare()
        return self.commanded


class Hp11713a(_Switch):
    model = HP11713A
    Options = RelayOptions

    def identify(self) -> str:
        return f"HP 11713A at {self.resource} (it cannot answer)"


class ScpiSwitch(_Switch, ScpiDriver):
    Options = SwitchOptions
