"""Which message to send again on its own, and when."""

import math
from heapq import heappop, heappush
from typing import NamedTuple

from alc_proto.coding.masks import numbers
from alc_proto.coding.scheme import Report
from alc_proto.core.lane.flow_control import FlowControl
from alc_proto.core.lane.send_buffer import SendBuffer
from alc_proto.core.lane.time_left import TimeLeft
from alc_proto.core.path.send_path import SendPath
from alc_proto.core.settings import SenderSettings


class _Resend(NamedTuple):
    due: float
    number: int
    tries: int
    """This one included; 0 for a live message, of which feedback will speak again."""


class Resends:
    """An unconfirmed message is resent in two cases.

    - It has left the receivers' windows, so that no repair covers it. Then it goes until it is confirmed.
    - The link is the limit, and feedback reports it missing. Repairs are of no use until enough of them have
      arrived, and the link may never have room for enough. Each resend is of use by itself.

    A resend that is a receiver's newest packet tells it that all earlier messages have left the window. So a
    live message is resent only once a later one has arrived.
    """

    def __init__(
        self,
        settings: SenderSettings,
        buffer: SendBuffer,
        flow: FlowControl,
        time_left: TimeLeft,
        path: SendPath,
    ) -> None:
        self.queue: list[_Resend] = []
        """A heap. It may hold messages that have ended since."""
        self._most_tries = settings.tail
        self._buffer = buffer
        self._flow = flow
        self._time_left = time_left
        self._path = path
        self._starts = [buffer.first] * settings.config.receivers  # as each one's feedback last gave it
        self._judged = buffer.first  # the open messages before this one are queued
        self._paced_until = -math.inf
        self._live: dict[int, float] = {}  # by number, when a live message was resent; infinity while queued

    def due_at(self, now: float) -> float:
        queue = self.queue
        while queue and not self._is_of_use(queue[0], now):
            self._live.pop(heappop(queue).number, None)
        return queue[0].due if queue else math.inf

    def _is_of_use(self, resend: _Resend, now: float) -> bool:
        number, buffer = resend.number, self._buffer
        if not buffer.can_resend(number) or (number < self._judged and not resend.tries):
            return False
        if not self.reaches(number):
            return False
        return not self._time_left.scarcity.is_limit or self._time_left.is_safe(number, now)

    def reaches(self, number: int) -> bool:
        """A receiver that gives no credit takes repair-only packets only in order, and for live messages."""
        buffer = self._buffer
        return self._flow.has_credit or number >= max(buffer.oldest, buffer.newest_repaired)

    def sent(self, now: float) -> None:
        """The resend that `due_at` spoke of has gone."""
        _, number, tries = heappop(self.queue)
        if not tries:
            self._live[number] = now
        elif tries < self._most_tries:
            due = now + self._time_left.spacing(number, tries, now)
            heappush(self.queue, _Resend(due, number, tries + 1))

    def ask(self, report: Report, now: float) -> None:
        """Queue the needs in this feedback, except those whose last resend it could not know of."""
        live = self._live
        for number in numbers(report.need, report.u):
            if number < report.packet.number and live.get(number, -math.inf) < report.packet.time:
                live[number] = math.inf
                heappush(self.queue, _Resend(now, number, 0))
        while live and (first := next(iter(live))) < self._buffer.first:
            del live[first]

    def heard(self, receiver: int, start: int, now: float) -> None:
        """Take a receiver's newest feedback, once its confirmations are counted."""
        self._starts[receiver] = start
        if self._buffer.first < start and self._flow.has_credit:
            self.queue_before(min([self._starts[each] for each in self._flow.speaking]), now)

    def queue_before(self, start: int, now: float) -> None:
        """They have left the window. They go no faster than messages have been going."""
        buffer = self._buffer
        gap = (self._path.rtt.smoothed or 0.0) / (buffer.end - buffer.first)
        for number in numbers(buffer.open_between(self._judged, start), buffer.first):
            self._paced_until = due = max(self._paced_until + gap, now)
            if (resent_at := self._live.pop(number, math.inf)) <= now:
                due = max(due, resent_at + self._time_left.spacing(number, 0, now))
            if self._most_tries:
                heappush(self.queue, _Resend(due, number, 1))
        self._judged = max(self._judged, start)
