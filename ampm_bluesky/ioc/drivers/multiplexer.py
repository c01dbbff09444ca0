"""An SCPI switch, which may be a multiplexer whose closures add up."""

import re

from ampm_bluesky.contract.fields import Status, Value
from ampm_bluesky.ioc.driver import DriverError
from ampm_bluesky.ioc.drivers.switches import ScpiSwitch, SwitchOptions

_CLOSES_ONE = re.compile(r"(?:.*;)?\s*:?ROUTE?:CLOSE?(?::EXCL\w*)?\s*\(@(\d+)\)\s*", re.I)


class MultiplexerOptions(SwitchOptions):
    check_closures: bool = True


class Multiplexer(ScpiSwitch):
    """Where each route closes one channel, it checks that the others' channels are open."""

    Options = MultiplexerOptions
    options: MultiplexerOptions

    def __init__(self, resource: str, **options: object) -> None:
        super().__init__(resource, **options)
        matches = {
            route: _CLOSES_ONE.fullmatch(text) for route, text in self.options.routes.items()
        }
        self._channels = {route: match[1] for route, match in matches.items() if match}
        if len(set(self._channels.values())) < len(matches) or not self.options.check_closures:
            self._channels = {}
        else:
            self.unchecked = ("it reads back what was commanded, and not its contacts",)

    def apply(self, setting: str, value: Value) -> None:
        super().apply(setting, value)
        if not self._channels:
            return
        channels, wanted = list(self._channels.values()), self._channels[str(value)]
        states = self.instrument.ask(f"ROUT:CLOS? (@{','.join(channels)})").split(",")
        closed = [channel for channel, state in zip(channels, states, strict=True) if int(state)]
        if wanted not in closed:
            message = f"channel {wanted} did not close: check the module and the route's command"
            raise DriverError(Status.INVALID, message)
        if others := ",".join(channel for channel in closed if channel != wanted):
            raise DriverError(
                Status.INVALID,
                f"channel {others} is closed as well as {wanted}: begin each route by opening the "
                f'others, as in "ROUT:OPEN (@{others});:ROUT:CLOS (@{wanted})", or give '
                "options.check_closures = false",
            )
