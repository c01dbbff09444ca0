"""Calibrations side by side, and the changes that their uncertainties do not explain."""

import dataclasses
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from scipy.special import stdtrit

from ampm_bluesky.analysis.applicability import Conditions, comparable, mismatch
from ampm_bluesky.analysis.calibration import Calibration
from ampm_bluesky.analysis.results.base import RunInfo
from ampm_bluesky.analysis.results.headline import Headline
from ampm_bluesky.uncertainty.quantity import Quantity

FALSE_ALARMS = 0.005  # for each calibration of a steady bench, over all of its quantities
# The settings that move a quoted value on purpose.
_LEVELS = ("tone_frequency", "drive_current", "drive_resistance")


@dataclass(frozen=True)
class PastCalibration:
    calibration: Calibration
    settings: Mapping[str, object]  # with which it was measured


@dataclass(frozen=True)
class Movement:
    """A difference from the previous like calibration, and the most that chance would make it."""

    difference: Quantity
    limit: float  # in the unit of the difference

    @property
    def flagged(self) -> bool:
        return abs(self.difference.value) > self.limit


@dataclass(frozen=True)
class HistoryEntry:
    calibration: Calibration
    quoted: Mapping[Headline, Quantity]
    previous: str | None  # the id of the calibration that it was compared with
    movements: Mapping[Headline, Movement]

    @property
    def run(self) -> RunInfo:
        """The calibration's last."""
        return self.calibration.runs[-1]

    @property
    def flags(self) -> list[Headline]:
        return [headline for headline, movement in self.movements.items() if movement.flagged]


def compare(calibrations: Iterable[PastCalibration]) -> list[HistoryEntry]:
    """Compare each calibration with the last one before it on its carrier, at its levels.

    Both must be of one evaluation version, or a new correction would pass for a change.
    """
    entries = []
    # For each version and set of levels: the latest entry on each carrier, the newest first.
    latest: dict[tuple[object, ...], list[HistoryEntry]] = {}
    for each in calibrations:
        calibration, quoted = each.calibration, each.calibration.quoted
        levels = [each.settings.get(key) for key in _LEVELS]
        peers = latest.setdefault((calibration.evaluation, *levels), [])
        previous, movements = None, {}
        for place, peer in enumerate(peers):
            if _same_carrier(peer.run, calibration.runs[-1]):
                run = calibration.runs[-1]
                then = {key: comparable(q, peer.run, run) for key, q in peer.quoted.items()}
                previous, movements = (
                    peer.run.id,
                    _movements(quoted, then, calibration["pump_phase"].modulo_pi),
                )
                del peers[place]
                break
        entries.append(HistoryEntry(calibration, quoted, previous, movements))
        peers.insert(0, entries[-1])
    return entries


def _movements(
    now: Mapping[Headline, Quantity], then: Mapping[Headline, Quantity], modulo_pi: bool
) -> dict[Headline, Movement]:
    """d = x_now − x_then, against the limit t·u(d). Both are in SI units, and angles in rad.

    The errors that both calibrations share cancel in u(d). With n quantities, t is Student's for
    a two-sided chance of FALSE_ALARMS/n (Bonferroni), since eleven tests at 95 % each would flag
    almost every other calibration. The paper has no such test.
    """
    shared = [headline for headline in now if headline in then]
    found = {}
    for headline in shared:
        difference = now[headline].minus(then[headline])
        if headline.kind == "angle":
            within_half_turn = math.remainder(difference.value, math.pi if modulo_pi else math.tau)
            difference = dataclasses.replace(difference, value=within_half_turn)
        one_tail = FALSE_ALARMS / len(shared) / 2
        t = float(stdtrit(min(difference.dof, 1e9), 1 - one_tail))
        found[headline] = Movement(difference, t * difference.u)
    return found


def _same_carrier(first: RunInfo, second: RunInfo) -> bool:
    carrier = second.carrier_frequency, second.carrier_power
    return not mismatch(first, Conditions(second.time, *carrier, simulated=second.simulated))
