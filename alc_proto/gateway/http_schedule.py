"""Which message to post next, and which to give up on. No I/O and no clock.

Messages go one at a time, oldest first. A failure may be the server's or the message's, and the answer does
not say which. So:

1. After a failure everything pauses, for longer each time. Then the message that is least like those that
   failed is tried, so that a bad message, device or API key does not hold up the others.
2. A message that fails again, although another has passed since its last failure, gets a *strike*. From then
   on its failures delay only itself.
3. At its eighth strike it is given up. While no message passes there are no strikes, so an outage costs none.
"""

from collections import Counter
from dataclasses import dataclass

from alc_proto.core.events import Message
from alc_proto.gateway.http_client import Request

_FIRST_PAUSE, _LONGEST_PAUSE = 0.1, 5.0  # seconds, for all messages
_FIRST_DELAY, _LONGEST_DELAY = 0.25, 60.0  # seconds, for a message with a strike
_MOST_STRIKES = 8  # They take at least 30 s. A server that fails half its requests gives 1 in 500 as many.


@dataclass(slots=True, eq=False)
class Entry:
    message: Message
    request: Request
    failures: int = 0
    strikes: int = 0
    passes_at_failure: int = 0
    """How many messages had passed when it last failed."""
    delay: float = 0.0
    due_at: float = 0.0

    @property
    def is_given_up(self) -> bool:
        return self.strikes >= _MOST_STRIKES


class Schedule:
    """Report what became of each entry that `next` gives, before asking for another."""

    def __init__(self) -> None:
        self._entries: dict[Entry, None] = {}
        self._passes = 0
        self._pause = self._paused_until = 0.0
        # The failures since the last pass:
        self._by_account: Counter[str] = Counter()
        self._by_sender: Counter[int] = Counter()

    def add(self, entry: Entry) -> None:
        self._entries[entry] = None

    def next(self, now: float) -> Entry | None:
        if now < self._paused_until:
            return None
        due = (entry for entry in self._entries if entry.due_at <= now)
        return min(due, key=self._likeness, default=None) if self._by_sender else next(due, None)

    def next_time(self) -> float | None:
        """When `next` will give an entry, if there is any."""
        earliest = min((entry.due_at for entry in self._entries), default=None)
        return None if earliest is None else max(earliest, self._paused_until)

    def passed(self, entry: Entry) -> None:
        self.remove(entry)
        self._passes += 1
        self._pause = 0.0
        self._by_account.clear()
        self._by_sender.clear()

    def remove(self, entry: Entry) -> None:
        del self._entries[entry]

    def pause(self, now: float, at_least: float = 0.0) -> None:
        """For a failure that cannot be the message's."""
        self._pause = min(2 * self._pause or _FIRST_PAUSE, _LONGEST_PAUSE)
        self._paused_until = now + max(self._pause, at_least)

    def failed(self, entry: Entry, now: float, retry_after: float = 0.0) -> None:
        """For a failure that may be the message's. If it `is_given_up` now, it has left the schedule."""
        if entry.failures and entry.passes_at_failure < self._passes:
            entry.strikes += 1
        entry.failures += 1
        entry.passes_at_failure = self._passes
        self._by_account[entry.request.account] += 1
        self._by_sender[entry.message.sender_id] += 1
        if entry.is_given_up:
            self.remove(entry)
        elif entry.strikes:
            entry.delay = min(2 * entry.delay or _FIRST_DELAY, _LONGEST_DELAY)
            entry.due_at = now + max(entry.delay, retry_after)
        else:
            self.pause(now, retry_after)

    def _likeness(self, entry: Entry) -> tuple[bool, int, int, int]:
        """A message that has failed since the last pass comes after all that have not."""
        has_just_failed = entry.failures > 0 and entry.passes_at_failure == self._passes
        account, sender = entry.request.account, entry.message.sender_id
        return has_just_failed, self._by_account[account], self._by_sender[sender], entry.failures
