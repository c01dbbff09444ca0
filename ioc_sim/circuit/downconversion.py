"""The lines at the output of the receiver's mixer, ahead of its IF amplifier."""

import cmath

import numpy as np

from ampm_bluesky.ioc_sim.circuit.harmonics import ORDERS
from ampm_bluesky.ioc_sim.circuit.lines import Lines
from ampm_bluesky.ioc_sim.circuit.rf import RfPath
from ampm_bluesky.ioc_sim.fifty_ohm import amplitude

_LO_HUM_HARMONICS = 5


def receives(path: RfPath) -> bool:
    """Whether the mixer has both its inputs, and its output goes anywhere."""
    return path.has_lo and path.faults.cable_off not in ("receiver", "receiver_rf")


def _spurs(path: RfPath, beat: complex) -> Lines:
    """The sidebands that the LO's hum and the DUT's spurs put on the beat, as offsets from it."""
    config, now = path.config, path.state.clock.now()
    hum = config.mains.lines(2 * amplitude(config.mains.lo_dbc), now, _LO_HUM_HARMONICS)
    spurs = config.dut.spurs if path.state.route("dut") == "in" else ()
    frequency = np.array([*hum.frequency, *(spur.frequency_hz for spur in spurs)])
    own = [spur.peak * cmath.exp(2j * np.pi * spur.frequency_hz * now) for spur in spurs]
    index = np.array([*hum.phasor, *own])
    axis = np.array([-1j] * len(hum.phasor) + [1j if spur.kind == "pm" else 1 for spur in spurs])
    upper, lower = beat * axis * index / 2, beat * axis * index.conj() / 2
    return Lines(np.concatenate([frequency, -frequency]), np.concatenate([upper, lower]))


def beat_lines(path: RfPath) -> dict[int, Lines]:
    """The lines that follow each multiple of the LO's phase. Their frequencies are signed."""
    if not receives(path):
        return {}
    receiver, grid = path.config.receiver, path.grid
    harmonic = path.harmonic if receiver.behind_filter else path.unfiltered
    envelopes = {1: path.envelope()} | {order: harmonic(order) for order in ORDERS}
    mixed = receiver.mix(envelopes, path.lo_dbm)
    mixed = np.broadcast_to(mixed, (*grid.shape, mixed.shape[-1]))
    # The LO that leaked into the bench comes back, and moves a line by one multiple either way.
    by_leak = np.fft.fft(mixed, axis=-2, norm="forward")
    by_order: dict[int, np.ndarray] = {}
    for order in range(mixed.shape[-1]):
        for shift in (-1, 0, 1):
            part = by_leak[..., shift, order, None] * cmath.exp(1j * order * path.lo_phase)
            by_order[order + shift] = by_order.get(order + shift, 0) + part
    # A real signal at minus the beat is the same as its conjugate at the beat.
    by_order[1] = by_order[1] + by_order.pop(-1).conj()
    around = {order: grid.envelope_lines(part) for order, part in by_order.items()}
    around[1] += _spurs(path, around[1].at(0))
    return {
        order: Lines(lines.frequency + order * path.lo_beat_hz, lines.phasor)
        for order, lines in around.items()
    }


def stray_lines(path: RfPath) -> Lines:
    """Hum and the drives' pick-up, which need neither the carrier nor the LO."""
    config, receiver = path.config, path.config.receiver
    pickup = config.pickup.coupled(
        receiver.pickup_db, receiver.pickup_deg, path.drives, path.tone_hz
    )
    return pickup + config.mains.hum(config.mains.receiver_uv, path.state.clock.now())
