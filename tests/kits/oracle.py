"""Judges the promises from what can be seen from outside: messages, datagrams and the time."""

import gc
import math
from collections import deque
from enum import Enum
from types import FunctionType, MethodType, ModuleType

from alc_proto.airtime.models import parse_airtime
from alc_proto.airtime.regions import Region, find_region
from alc_proto.sim.clock import Clock

_PAGE = 400  # two pages hold any window, and less than any lap
_LONG_PAGE = 20_000  # and any flight, where that can outgrow the window
_SLACK = 1e-6


class Broken(AssertionError):
    """A promise was broken."""


class JudgedClock(Clock):
    """A run that cannot end is a broken promise too."""

    most_steps = 2_000_000

    def run_until(self, time=math.inf, done=None):
        if not self.advance(time, self.most_steps, done):
            verdict = "wedged: nothing more will happen" if self.is_idle else "no end"
            raise Broken(f"{verdict}, at {self.now} s")

    def wait(self, seconds):
        self.run_until(self.now + seconds)


class Record:
    __slots__ = ("accepted", "data", "expiry", "holders", "outcome", "seq")

    def __init__(self, seq, data, accepted, expiry):
        self.seq, self.data, self.accepted, self.expiry = seq, data, accepted, expiry
        self.holders = 0  # a bit for each run of a receiver that delivered it
        self.outcome = None


class Ledger:
    """One run of a sender. A datagram travels with `pages`, the messages that it could speak of."""

    def __init__(self, config, lap, ready_at):
        self.interval = config.interval or 0.0
        self.deadline = config.deadline or config.window * self.interval or 5.0
        self._grace = self.interval  # for which a message can be late for its tick
        if self.interval and config.airtime:  # a tick is never shorter than an exchange
            self._grace = max(self.interval, parse_airtime(config.airtime).seconds(100))
        self.open = {}
        self.pages = [{}, {}]
        self.counts = [0, 0]  # unconfirmed, confirmed
        self._config, self._lap, self._ready_at = config, lap, ready_at
        self._page = _PAGE if config.interval or "window" in config.model_fields_set else _LONG_PAGE
        self._previous = self._before_previous = -math.inf

    def accept(self, seq, data, now, radio_free_at=-math.inf):
        """With an interval, the deadline runs from the message's tick, which a busy radio puts off."""
        if seq in self.open:
            raise Broken(f"two open messages have the number {seq}")
        if len(self.pages[0]) >= self._page:
            self.pages.append(page := {})  # a late packet can complete the equations of newer messages
            self.pages = [page, self.pages[0]]
        expiry = max(now + self.interval, self._ready_at, radio_free_at) + self.deadline
        record = self.open[seq] = self.pages[0][seq] = Record(seq, data, now, expiry)
        return record

    def transmit(self, packet, size, now):
        config = self._config
        newest = look_up(self.pages, packet.number % self._lap)
        newest.expiry = min(newest.expiry, now + self.deadline)
        oldest = look_up(self.pages, (packet.number - packet.span) % self._lap) if packet.masks else newest
        if now > oldest.expiry + _SLACK:
            raise Broken(f"message {oldest.seq} was transmitted {now - oldest.expiry} s after its deadline")
        if size > config.mtu or len(packet.masks) + (packet.message is not None) > config.b:
            raise Broken(f"an oversize packet of {size} bytes and {len(packet.masks)} repairs")
        if now - self._before_previous < self.interval - _SLACK:
            raise Broken("a burst: three packets within one tick")
        self._before_previous, self._previous = self._previous, now

    def end(self, seq, outcome, now, awake_since):
        record = self.open.pop(seq, None)
        if record is None:
            raise Broken(f"an outcome for message {seq}, which is not open")
        if now > record.expiry + _SLACK and now > awake_since:
            raise Broken(f"message {seq} stayed open after its deadline")
        if not outcome and now < record.accepted + self.deadline - self._grace - _SLACK:
            raise Broken(f"message {seq} was given up early")
        record.outcome = outcome
        self.counts[bool(outcome)] += 1
        return record

    def audit(self, stats):
        expected = sum(self.counts) + len(self.open), *self.counts
        if (stats.accepted, stats.unconfirmed, stats.confirmed) != expected:
            raise Broken(f"accepted, unconfirmed and confirmed are {expected}, but counted as {stats}")


def look_up(pages, seq):
    for page in pages:
        if seq in page:
            return page[seq]
    raise Broken(f"message {seq} was never sent")


def judge_delivery(message, pages, holder):
    record = look_up(pages, message.seq)
    if message.data != record.data:
        raise Broken(f"wrong bytes: message {message.seq} is {record.data!r}, not {message.data!r}")
    if record.holders & holder:
        raise Broken(f"message {message.seq} was delivered twice")
    record.holders |= holder


class DutyMeter:
    """An exact sliding window, both ends included. `limit` and `peak` are seconds on the air."""

    def __init__(self, config):
        region = find_region(config.region) if config.region else Region(None)
        self._period = config.duty_period or region.period
        self._model, self._overhead = parse_airtime(config.airtime), config.link_overhead
        self.limit = (config.duty_cycle or region.duty_cycle) * self._period
        self.peak = self._total = 0
        self._recent = deque()

    def transmit(self, size, now):
        recent, airtime = self._recent, self._model.seconds(size + self._overhead)
        recent.append((now, airtime))
        self._total += airtime
        while recent[0][0] < now - self._period:
            self._total -= recent.popleft()[1]
        if self._total > self.peak:
            self.peak = self._total
            if self.peak > self.limit + _SLACK:
                raise Broken(f"the duty cycle allows {self.limit} s in a period, and {self.peak} s went")


def footprint(*roots):
    """How many references the objects that `roots` keep alive hold. A leak makes it grow."""
    seen, waiting, references = set(), list(roots), 0
    while waiting:
        item = waiting.pop()
        references += 1
        if isinstance(item, int):
            references += item.bit_length() // 64
        elif id(item) not in seen and not isinstance(
            item, type | ModuleType | FunctionType | MethodType | Enum
        ):
            seen.add(id(item))
            waiting += gc.get_referents(item)
    return references
