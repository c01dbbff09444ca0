"""The stage that suppresses the carrier in a bridge."""

import cmath
import math

from ampm_bluesky.analysis.noise.balance import (
    BALANCE_PORTS,
    PROBES,
    BalanceCallback,
    arm,
    arm_settings,
)
from ampm_bluesky.analysis.results.response import BalanceResult
from ampm_bluesky.devices import Bench
from ampm_bluesky.errors import MeasurementError
from ampm_bluesky.plans.noise.response import route_dut
from ampm_bluesky.plans.runner.messages import Plan
from ampm_bluesky.plans.runner.queue import queueable
from ampm_bluesky.plans.runner.run import Metadata, run_stage
from ampm_bluesky.plans.runner.stage import Stage

_TURNS = [cmath.rect(1, 2 * math.pi * k / PROBES) for k in range(PROBES)]
_FINE_PROBE = 3e-3  # of the carrier: small enough for the amplifier at high gain
_STEPS = 5
_CLOSE_ENOUGH = {"low": 3e-4, "high": 2e-5}
_SAFE_FOR_HIGH_GAIN = 1e-2


def _read(stage: Stage, gain: str, transmission: complex) -> Plan[None]:
    bench, bridge = stage.bench, stage.bench.bridge
    attenuation, phase = arm_settings(transmission)
    if not bridge.attenuation.field.allows(attenuation):
        raise MeasurementError(
            f"The bridge would balance at {attenuation:.2f} dB, beyond its attenuator's range.",
            "Add a fixed attenuator to the stronger arm, and check the DUT's cables.",
        )
    yield from stage.set(
        {bridge.attenuation: attenuation, bridge.phase: phase}, {bridge.gain: gain}
    )
    for port in BALANCE_PORTS:
        yield from stage.read(bench.voltmeter, gain, {bench.selector.route: port})


def _converge(
    stage: Stage[BalanceCallback], gain: str, probes: list[complex]
) -> Plan[tuple[complex, float]]:
    for transmission in probes:
        yield from _read(stage, gain, transmission)
    _, best = stage.callback.null(gain)
    for _ in range(_STEPS):
        yield from _read(stage, gain, best)
        now, best = stage.callback.null(gain)
        if (residual := abs(now / best - 1)) < _CLOSE_ENOUGH[gain]:
            break
    return best, residual


def _body(stage: Stage[BalanceCallback]) -> Plan[None]:
    yield from route_dut(stage, "in")
    best, residual = yield from _converge(stage, "low", [arm(5.0, 0.0) * turn for turn in _TURNS])
    if residual > _SAFE_FOR_HIGH_GAIN:
        raise MeasurementError(
            f"The bridge does not balance: {residual:.1%} of the carrier is left at low gain.",
            "Check its attenuator and phase shifter, and let the DUT reach a steady temperature.",
        )
    # The detector's dc offsets shift the null at low gain, and hardly at all at high gain.
    yield from _converge(stage, "high", [best * (1 + _FINE_PROBE * turn) for turn in _TURNS])


@queueable
def balance_bridge(bench: Bench, *, md: Metadata = None) -> Plan[BalanceResult]:
    """Find the attenuation and phase that suppress the carrier, and put them in force.

    Parameters
    ----------
    bench : Bench
        The bench.
    md : dict, optional
        Metadata for the run.
    """
    uses = ["voltmeter", "selector", "bridge"]
    if "dut" in bench.instruments:
        uses.append("dut")
    return (
        yield from run_stage(
            bench, BalanceCallback, _body, plan_name="balance_bridge", uses=uses, md=md
        )
    )
