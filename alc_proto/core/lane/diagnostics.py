"""Names in the log whatever limits a lane's rate. It decides nothing."""

import math

from alc_proto.core.lane.schedule import Schedule
from alc_proto.core.notices import Limit, Notices, log
from alc_proto.core.path.send_path import SendPath
from alc_proto.core.settings import SenderSettings
from alc_proto.units import format_duration

_DROPS_EVERY = 5.0  # seconds between two reports of dropped messages
_LONG_WAIT = 1.0  # seconds, and at least a deadline, of waiting that are worth a line
_LASTING, _MOSTLY = 10.0, 0.4  # seconds, and the share of them in which the link must have been full
_CONTENDED = 10  # transactions in a deadline, with which a few senders that collide all get through
_WHOLE_TICK = 0.9  # a source that waits for so much of its tick is faster than the ticks


class Diagnostics:
    def __init__(
        self, settings: SenderSettings, schedule: Schedule, path: SendPath, notices: Notices
    ) -> None:
        self._deadline, self._periodic = settings.deadline, settings.periodic
        self._schedule = schedule
        self._path = path
        self._notices = notices
        self._dropped = 0
        self._short_share, self._checked_at = 0.0, -math.inf
        self._waiting_since = self._waited_at = self._due = -math.inf

    def _limit(self, now: float) -> Limit:
        if self._path.lacks is not None:
            return Limit("state file", "the state file is not being written in time")
        if self._path.was_held_since(now - self._deadline):
            return Limit("duty cycle", "the duty cycle has too little airtime")
        return self._schedule.limit()

    def kept_waiting(self, due: float, now: float) -> None:
        """A source that can wait has used all its room, for a message that falls due at `due`."""
        tick, self._due = due - self._due, due
        if self._periodic and due - now < _WHOLE_TICK * tick:
            return
        if now - self._waited_at > max(self._deadline / 2, 2 * (self._path.rtt.smoothed or 0.0)):
            self._waiting_since = now
        self._waited_at = now
        if now - self._waiting_since >= max(self._deadline, _LONG_WAIT):
            self._waiting_since, (kind, text) = now, self._limit(now)
            # A window is worth changing. Anything else is as the user or the world has it: say so once.
            if kind == "window" and self._notices.due(kind, now):
                log.warning("the source waits: %s", text)
            elif kind != "window" and self._notices.due(kind, now, quiet=math.inf):
                log.info("the source waits: %s", text)

    def dropped(self, count: int, now: float) -> None:
        """Offered messages went stale in the backlog."""
        self._dropped += count
        if self._notices.due("backlog", now, _DROPS_EVERY):
            log.warning("dropping stale messages, %d so far: %s", self._dropped, self._limit(now).text)

    def came_late(self, now: float) -> None:
        """A message was stale already when it was offered."""
        self._dropped += 1
        if self._notices.due("late", now, _DROPS_EVERY):
            log.warning("dropping stale messages, %d so far: they were read too late", self._dropped)

    def check_link(self, now: float) -> None:
        """Feedback has come for a source that cannot wait. A queue that soon passes is no news."""
        congestion = self._path.congestion
        is_short = congestion.is_full or (congestion.is_limit and congestion.queue.is_seen)
        self._short_share += (is_short - self._short_share) * min(now - self._checked_at, 1.0) / _LASTING
        self._checked_at = now
        if self._short_share > _MOSTLY and self._notices.due("path", now, quiet=math.inf):
            log.warning("messages may miss their deadline: %s", self._path.limit().text)

    def overheard(self, now: float) -> None:
        """Another sender's packet has come."""
        channel = self._path.channel
        enough = _CONTENDED * channel.transaction
        is_tight = channel.is_shared and not self._periodic and self._deadline < enough
        if is_tight and self._notices.due("contended", now, quiet=math.inf):
            log.warning(
                "other senders share this channel, and a deadline of %s leaves few tries after a collision: "
                "allow at least %s",
                format_duration(self._deadline),
                format_duration(math.ceil(enough)),
            )

    def stalled(self, in_flight: int, now: float) -> None:
        """No feedback has come for a deadline, and a source that can wait has to."""
        self._waiting_since = now  # one line says it all
        if self._notices.due("stall", now):
            log.warning(
                "no feedback for %s, so only window ÷ deadline = %.3g messages a second can go; "
                "on a one-way link, set an interval, or use --live (in Python, offer)",
                format_duration(self._deadline),
                in_flight / self._deadline,
            )
