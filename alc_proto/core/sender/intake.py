"""How a message gets its number: at once from a source that can wait, by the backlog from one that cannot."""

import math

from alc_proto.core.sender.backlog import Backlog
from alc_proto.core.sender.clocks import Clock
from alc_proto.core.sender.explain import Explainer
from alc_proto.core.sender.flight import Flight
from alc_proto.core.sender.gate import Gate
from alc_proto.core.sender.outbox import Outbox
from alc_proto.core.sender.turns import Turns
from alc_proto.core.stats import SenderStats


class Intake:
    def __init__(
        self,
        clock: Clock,
        outbox: Outbox,
        backlog: Backlog,
        flight: Flight,
        gate: Gate,
        turns: Turns,
        explainer: Explainer,
        stats: SenderStats,
    ) -> None:
        self.offers = backlog.messages
        """Those that wait in the backlog."""
        self._clock = clock
        self._outbox = outbox
        self._backlog = backlog
        self._flight = flight
        self._gate = gate
        self._turns = turns
        self._explainer = explainer
        self._stats = stats
        self._retry_at = math.inf

    def has_room(self) -> bool:
        outbox = self._outbox
        return outbox.waiting is None and outbox.in_flight < self._flight.limit and not self.offers

    def accept(self, message: bytes, now: float) -> int:
        """From a source that can wait. Its deadline runs from when it falls due."""
        self._stats.accepted += 1
        due = self._clock.accept(now)
        seq = self._number(message, due, due, False, now)
        if due > now or self._outbox.in_flight >= self._flight.limit or self._turns.was_taken(now):
            self._explainer.kept_waiting(due, now)
        return seq

    def offer(self, message: bytes, produced: float, now: float) -> None:
        """From a source that cannot. Its deadline runs from when it was produced."""
        self._stats.accepted += 1
        if now - produced >= self._clock.deadline:
            self._dropped(1)
            self._explainer.came_late(now)
            return
        self._backlog.add(message, produced, now)
        self._drop_stale(now)
        self._retry_at = now

    def admit_offer(self, now: float) -> None:
        """Number the backlog's next message only if it can go this instant: a fresher one may yet come."""
        self._drop_stale(now)
        self._retry_at = now
        if not self.offers or self._outbox.waiting is not None:
            return
        if self._flight.holds_offers(now):
            self._retry_at = math.inf  # feedback or a deadline changes that, and each is followed by a poll
            return
        self._retry_at = self._clock.message_at
        if now >= self._retry_at and (fresher_at := self._backlog.awaits_fresher_until(now)) > now:
            self._retry_at = self._gate.held_until = fresher_at  # or the tail would take the tick
        if now >= self._retry_at:
            self._retry_at = self._gate.message_may_go_at(self.offers[0][1], now)
        if now >= self._retry_at:
            produced, message = self._backlog.take()
            self._number(message, produced, self._clock.accept(now), True, now)

    def next_at(self) -> float:
        """When `admit_offer` may next have work, while there are offers."""
        expiry = self._backlog.next_expiry()
        return min(self._retry_at, expiry) if self._outbox.waiting is None else expiry

    def abandon(self) -> None:
        self._dropped(len(self.offers))
        self.offers.clear()

    def _number(self, message: bytes, produced: float, due: float, offered: bool, now: float) -> int:
        self._gate.new_message(message)
        self._flight.accepting(offered, now)
        return self._outbox.add(message, produced, due)

    def _drop_stale(self, now: float) -> None:
        if count := self._backlog.drop_stale(now):
            self._dropped(count)
            self._explainer.dropped(count, now)

    def _dropped(self, count: int) -> None:
        self._stats.unsent += count
        self._stats.unconfirmed += count
