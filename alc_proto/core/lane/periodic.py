"""The schedule of a sender with an interval, as in the paper: at most one packet a tick."""

from alc_proto.core.lane.composer import Composer
from alc_proto.core.lane.packer import Draft
from alc_proto.core.lane.schedule import Reason, Schedule
from alc_proto.core.lane.send_buffer import SendBuffer
from alc_proto.core.notices import Limit, Notices, log
from alc_proto.core.path.send_path import SendPath
from alc_proto.core.settings import SenderSettings
from alc_proto.units import format_duration

_GRACE = 0.25  # of a tick: the tail waits this long for an application that keeps its own, similar time


class PeriodicSchedule(Schedule):
    """The ticks alone set the pace, and what feedback asks for waits for them.

    After a pause they start afresh, with no catching up.
    """

    def __init__(
        self,
        settings: SenderSettings,
        buffer: SendBuffer,
        composer: Composer,
        path: SendPath,
        start: float,
        notices: Notices,
    ) -> None:
        super().__init__(settings, buffer, composer, path, start)
        self._interval = settings.interval
        self._wanted = settings.config.interval or settings.interval
        self._life = (settings.window - 0.5) * settings.interval  # for which a message is live
        self._is_stretched = False  # whether the radio is too slow for the interval that was set
        self._notices = notices

    def next_due(self) -> float:
        return self.message_at

    def accept(self, message: bytes, produced: float | None, now: float) -> tuple[int, float]:
        if now > self._tail_at:
            self.message_at = self._tail_at = now
        buffer, due = self._buffer, self.message_at
        seq = buffer.add(
            message, (due if produced is None else produced) + self._settings.deadline, due + self._life
        )
        if buffer.end - buffer.oldest > buffer.window:
            buffer.release(buffer.end - buffer.window)  # what is unconfirmed stays until the tick has come
        return seq, due

    def expire(self, now: float) -> None:
        self._buffer.expire(now, self._tick(now))

    def limit(self) -> Limit:
        if self._is_stretched:
            return self._path.channel.limit()
        text = (
            f"the interval of {format_duration(self._wanted)} allows {1 / self._wanted:.3g} messages a second"
        )
        return Limit("interval", text)

    def _without_message(self, now: float) -> tuple[float, Reason]:
        due, reason = super()._without_message(now)
        return max(due, self._path.repairs_at), reason

    def sent(self, draft: Draft, reason: Reason, airtime: float, now: float) -> None:
        # An overflow costs a tick, so it is owed only if no repair fitted at all.
        self._overflow = 0 if draft.packet.masks or draft.shed else draft.overflow
        if self._overflow and self._notices.due("crowded", now):
            log.warning(
                "no repair fits beside a message in %d bytes, so repairs take ticks of their own: "
                "send less than a message a tick, or allow larger packets",
                self._composer.packer.limit,
            )
        self._tail_length = self._tail_length + 1 if draft.packet.repeat else 0
        self.message_at = self._tick(now) + self._interval
        self._tail_at = self.message_at + _GRACE * self._interval
        if airtime:
            self._stretch(self._path.channel.occupied_for, self._path.channel.pause)

    def _tick(self, now: float) -> float:
        """The nominal time of the next packet."""
        return self.message_at if now < self.message_at + self._interval else now

    def _stretch(self, seconds: float, pause: float) -> None:
        """The latest packet keeps the radio for so long, and is followed by a pause."""
        if seconds > self._wanted and not self._is_stretched:
            self._is_stretched = True
            log.warning(
                "slowing down: the interval is %s, but one packet keeps the radio's channel for %s%s",
                format_duration(self._wanted),
                format_duration(seconds),
                "; give both ends a longer interval" if self._settings.config.compact else "",
            )
        if (excess := seconds + pause - self._interval) > 0:
            self.message_at += excess
            self._tail_at += excess
