"""What an operator is told of a device, by `alc status`, the dashboard and the metrics."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple

from alc_proto.core.lorawan.events import Uplink

_DAY = 86400.0
_MEMORY = 256  # The raw loss is that of about this many frames.
_SILENT_INTERVALS = 5  # At 30% random loss, so many uplinks in a row are lost once in 400 times.
# A long interval counts this much less once as much time has passed, so a burst changes little.
_FADING = 0.8
_GROWTH = 4  # One pause makes the interval no more than this many times as long.
_UNSENT = 2  # A second downlink is asked for only when the first has failed, or is long overdue.


class Condition(IntEnum):
    """The worst first."""

    SILENT = 0
    """It has not been heard for several of its intervals, or for a day if those are not known."""
    NOT_OURS = 1
    """Its last frame on our port was in no form that we read, or it is heard only on other ports."""
    LOSING = 2
    """It has lost a reading for good within the last day."""
    NO_DOWNLINKS = 3
    """The server has not reported the last downlinks that were asked for as sent."""
    MISSING = 4
    """Some readings are lacking, and may still come."""
    NEW = 5
    """It has been heard, but not often enough to tell when it is due."""
    OK = 6

    @property
    def words(self) -> str:
        return self.name.lower().replace("_", " ")


@dataclass(slots=True)
class Health:
    """The counts are for the life of the state file, or of the receiver without one.

    Times are in seconds since 1970.
    """

    name: str = ""
    """As its server calls it."""
    application: str = ""
    fport: int = 0
    """The one of ours that it last used."""
    heard_at: float = -math.inf
    """Its newest uplink, on any port."""
    taken_at: float = -math.inf
    """Its newest uplink with a payload that we take."""
    interval: float = 0.0
    """About the longest time lately from one of those to the next. It is 0 until that is known."""
    elapsed: float = 0.0
    skipped: int = 0
    """The seconds and the unheard frames since `taken_at`."""
    frames: float = 0.0
    unheard: float = 0.0
    """Of those, by the frame counter. The older ones count less."""
    delivered: int = 0
    recovered: int = 0
    missing: int = 0
    lost: int = 0
    lost_at: float = -math.inf
    foreign: int = 0
    """Frames on our port that were not ours."""
    is_foreign: bool = False
    """Whether its last frame on our port was one."""
    downlinks_asked: int = 0
    downlinks_sent: int = 0
    unsent: int = 0
    """The downlinks asked for since the last that was sent."""

    @property
    def raw_loss(self) -> float | None:
        return self.unheard / self.frames if self.frames else None

    def heard(self, uplink: Uplink, unheard: int, elapsed: float, is_taken: bool) -> None:
        """Take the newest uplink, which follows the last by so many unheard frames and so many seconds."""
        self.frames += unheard + 1
        self.unheard += unheard
        if self.frames > _MEMORY:
            self.frames, self.unheard = _MEMORY, self.unheard * _MEMORY / self.frames
        self.name, self.application = uplink.name, uplink.application
        # A server's clock that is ahead of ours must not keep a dead device looking alive.
        self.heard_at = uplink.time + min(uplink.age, 0.0)
        self.elapsed += elapsed
        self.skipped += unheard
        if is_taken:
            if self.taken_at > -math.inf and self.elapsed > 0:
                self._learn_interval(self.elapsed / (self.skipped + 1))
            self.taken_at, self.elapsed, self.skipped = self.heard_at, 0.0, 0

    def _learn_interval(self, latest: float) -> None:
        known = self.interval or latest
        self.interval = max(min(latest, _GROWTH * known), known * _FADING ** (latest / known))

    def condition(self, now: float) -> Condition:
        overdue = now - (_SILENT_INTERVALS * self.interval or _DAY)
        holds = {
            Condition.SILENT: self.heard_at < overdue,
            Condition.NOT_OURS: self.is_foreign or -math.inf < self.taken_at < overdue,
            Condition.LOSING: now - self.lost_at < _DAY,
            Condition.NO_DOWNLINKS: self.unsent >= _UNSENT,
            Condition.MISSING: self.missing > 0,
            Condition.NEW: not self.interval,
        }
        return next((condition for condition, does in holds.items() if does), Condition.OK)


class Checked(NamedTuple):
    dev_eui: str
    health: Health
    condition: Condition

    @property
    def name(self) -> str:
        return self.health.name or self.dev_eui


def worst_first(devices: Mapping[str, Health], now: float) -> list[Checked]:
    """Of the silent, the latest to fall silent is first. Others go by what they lack, and then by loss."""

    def rank(each: Checked) -> tuple[Condition, float, float, str]:
        health = each.health
        within = health.heard_at if each.condition is Condition.SILENT else health.missing
        return each.condition, -within, -(health.raw_loss or 0.0), each.name

    return sorted((Checked(eui, health, health.condition(now)) for eui, health in devices.items()), key=rank)


def tally(devices: Iterable[Checked]) -> dict[Condition, int]:
    counts = dict.fromkeys(Condition, 0)
    for each in devices:
        counts[each.condition] += 1
    return counts
