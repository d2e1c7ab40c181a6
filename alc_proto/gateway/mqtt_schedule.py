"""Which message to publish next, and which to give up on. No I/O and no clock.

Messages go in order, a window of them at a time. A broker that refuses one does not always say so: it may
just hang up, as it also does when it restarts. So:

1. What was in flight at a break is suspect, and goes again *alone*, so that a second break has one cause.
2. A message that failed alone twice takes turns with a *witness*, a later message that is unlike it.
3. Once a witness was acknowledged, the message is tried several times more, the more often the less reliable
   the broker has been. If it fails every time, it is *condemned*. Without a witness it never is.
4. That is a precedent: a message like it goes alone from the start, and needs no witness of its own.
"""

from collections import deque
from dataclasses import dataclass
from itertools import islice

from alc_proto.core.events import Message

_CAREFUL_TIME = 2.0  # seconds after a break; on a slow link, one break is not worth 100 round trips
_FAILURES_BEFORE_WITNESS = 2
_TRIES_FOR_EACH_FAILURE = 3
_MOST_TRIES = 40
_DOUBT_LASTS = 600.0  # seconds for which a false alarm counts against the broker
_NEARLY = 0.9  # of a refused payload's size: a message of that topic and as large is like it
_MOST_PRECEDENTS = 10_000


@dataclass(slots=True, eq=False)
class Entry:
    message: Message
    topic: str
    payload: bytes
    breaks: int = 0
    """Of connections on which it was in flight."""
    failures: int = 0
    """Times that it failed alone."""

    def is_like(self, refused_sizes: dict[str, int]) -> bool:
        size = refused_sizes.get(self.topic)
        return size is not None and len(self.payload) >= _NEARLY * size


@dataclass(slots=True)
class _Trial:
    """Of the first waiting message, since a witness was acknowledged."""

    witness: Entry
    tries_left: int


class Schedule:
    """Each entry that `take` gives comes back through `acknowledged`, `remove`, `postpone` or `failed`."""

    def __init__(self) -> None:
        self.in_flight: dict[Entry, None] = {}
        self.failures_in_a_row = 0
        """Of messages that went alone, since one was acknowledged or condemned."""
        self._waiting: deque[Entry] = deque()
        self._postponed = 0  # at the front of `_waiting`, since the last `take`
        self._alone: Entry | None = None
        self._witness_place = 0  # in `_waiting`, of the entry that is alone; 0 unless it is a witness
        self._is_witness_turn = False
        self._careful_until = 0.0
        self._trial: _Trial | None = None
        self._precedents: dict[str, int] = {}  # by topic, the smallest payload that was condemned
        self._is_trusted = False  # since its last acknowledgement, the broker has failed only by precedent
        self._false_alarms = 0
        self._doubt_until = 0.0

    @property
    def is_on_trial(self) -> bool:
        """Whether a verdict is near, so that the broker is worth trying again at once."""
        return self._trial is not None or (self._is_trusted and self.failures_in_a_row > 0)

    def add(self, entry: Entry) -> None:
        self._waiting.append(entry)

    def connected(self, now: float) -> None:
        self._careful_until = now + _CAREFUL_TIME

    def unreachable(self) -> None:
        """A broker that is going up and down proves nothing about a message."""
        self._trial, self._is_trusted = None, False

    def take(self, window: int, now: float) -> Entry | None:
        """The next to publish, if one may go now."""
        if not self._waiting or self._alone or len(self.in_flight) >= window:
            return None
        place = 0
        if self._is_suspect(self._waiting[0], now):
            if self.in_flight:
                return None
            place = self._witness_place = self._find_witness() if self._is_witness_turn else 0
            self._alone = self._waiting[place]
        entry = self._waiting[place]
        del self._waiting[place]
        self.in_flight[entry] = None
        self._postponed = 0
        return entry

    def acknowledged(self, entry: Entry, now: float) -> None:
        is_witness = entry is self._alone and self._witness_place > 0
        self.remove(entry)
        if entry.failures:
            self._false_alarms = self._doubt(now) + 1
            self._doubt_until = now + _DOUBT_LASTS
        if is_witness:
            failures = self.failures_in_a_row + _FAILURES_BEFORE_WITNESS * self._doubt(now)
            tries = _TRIES_FOR_EACH_FAILURE * max(failures, _FAILURES_BEFORE_WITNESS)
            self._trial, self._is_witness_turn = _Trial(entry, min(tries, _MOST_TRIES)), False
        if entry.is_like(self._precedents):
            del self._precedents[entry.topic]
        self.failures_in_a_row, self._is_trusted = 0, True

    def remove(self, entry: Entry) -> None:
        del self.in_flight[entry]
        if entry is self._alone:
            self._alone = None
            if not self._witness_place:
                self._trial, self._is_witness_turn = None, False

    def postpone(self, entry: Entry) -> None:
        """Put it back without blame. Several keep the order in which they are postponed."""
        del self.in_flight[entry]
        if entry is self._alone:
            self._alone = None
            self._waiting.insert(self._witness_place, entry)
        else:
            self._waiting.insert(self._postponed, entry)
            self._postponed += 1

    def failed(self, entries: list[Entry], now: float) -> Entry | None:
        """The broker hung up on these, or gave no clear reason. Return the one that this condemns."""
        if len(entries) == 1 and entries[0] is self._alone:
            return self._failed_alone(entries[0], now)
        for entry in entries:
            entry.breaks += 1
            self.postpone(entry)
        return None

    def _failed_alone(self, entry: Entry, now: float) -> Entry | None:
        entry.failures += 1
        self.failures_in_a_row += 1
        has_precedent = self._is_trusted and entry.is_like(self._precedents) and not self._doubt(now)
        self._is_trusted = has_precedent
        if self._witness_place:
            self._is_witness_turn = False
        elif has_precedent and entry.failures >= _FAILURES_BEFORE_WITNESS:
            return self._condemn(entry)
        elif self._trial is not None:
            self._trial.tries_left -= 1
            if not self._trial.tries_left:
                self._set_precedent(entry, self._trial.witness)
                return self._condemn(entry)
        else:
            self._is_witness_turn = entry.failures >= _FAILURES_BEFORE_WITNESS
        self.postpone(entry)
        return None

    def _condemn(self, entry: Entry) -> Entry:
        self.remove(entry)
        self.failures_in_a_row, self._is_trusted = 0, True
        for other in self._waiting:  # this one explains the breaks that they shared
            if not other.breaks:
                break
            other.breaks = 1
        return entry

    def _set_precedent(self, entry: Entry, witness: Entry) -> None:
        size = min(len(entry.payload), self._precedents.get(entry.topic, len(entry.payload)))
        if not witness.is_like({entry.topic: size}) and len(self._precedents) < _MOST_PRECEDENTS:
            self._precedents[entry.topic] = size

    def _is_suspect(self, entry: Entry, now: float) -> bool:
        if entry.failures or entry.breaks > 1 or entry.is_like(self._precedents):
            return True
        return entry.breaks == 1 and now < self._careful_until

    def _find_witness(self) -> int:
        """The place of the first that has failed least, and is unlike those that did. 0 if there is none."""
        refused = dict(self._precedents)
        for entry in self._waiting:
            if entry.failures:
                refused[entry.topic] = min(len(entry.payload), refused.get(entry.topic, len(entry.payload)))
        others = islice(enumerate(self._waiting), 1, None)
        ranks = ((entry.failures, entry.is_like(refused), place) for place, entry in others)
        return min(ranks, default=(0,))[-1]

    def _doubt(self, now: float) -> int:
        """How many messages failed alone of late, and were then acknowledged after all."""
        return self._false_alarms if now < self._doubt_until else 0
