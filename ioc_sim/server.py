"""The simulated bench as a Channel Access server."""

from collections.abc import Callable

import caproto

from ampm_bluesky.config import validate
from ampm_bluesky.contract.fields import DEFAULT_PREFIX, Value, pv_prefix, pv_suffix
from ampm_bluesky.ioc.server import build_pvdb, serve
from ampm_bluesky.ioc_sim.config import SimConfig
from ampm_bluesky.ioc_sim.drivers import simulated_instruments
from ampm_bluesky.ioc_sim.faults import Faults
from ampm_bluesky.ioc_sim.state import BenchState


def _fault_pv(state: BenchState, key: str) -> caproto.ChannelData:
    value = getattr(state.injected, key)
    is_text = isinstance(value, str)

    async def inject(self: caproto.ChannelData, value: Value) -> Value:
        table = state.injected.model_dump() | {key: value if is_text else float(value)}
        state.inject(validate(Faults, table, "the fault PVs"))
        return value

    base = caproto.ChannelString if is_text else caproto.ChannelDouble
    return type("Fault", (base,), {"verify_value": inject})(
        value=value if is_text else float(value)
    )


def serve_simulation(
    config: SimConfig, seed: int, on_ready: Callable[[], None], prefix: str = DEFAULT_PREFIX
) -> None:
    """Serve on loopback until interrupted. The environment names the port."""
    state = BenchState(config, seed)
    pvdb = build_pvdb(simulated_instruments(state), prefix, blocking=False)
    for key in Faults.model_fields:
        pvdb[pv_prefix(prefix, "faults") + pv_suffix(key)] = _fault_pv(state, key)
    serve(pvdb, on_ready)
