"""The sender, without I/O or a clock: one lane on one path. docs/reference/glossary.md has the terms.

Theory of operation
-------------------
A message gets the next number and is *open* until feedback confirms it or its deadline passes. While it is in
the window it is *live*, and repairs may cover it. A source that can wait is made to (`send`). One that cannot
has its messages queued, and the stale ones dropped (`offer`).

The lane (lane/send_lane.py) decides what to send, and the path (path/send_path.py) whether it may go:

    1. What has run out of time?      lane/send_buffer.py, and lane/backlog.py for offered messages
    2. Is a packet due, and why?      lane/periodic.py with an interval, and lane/on_demand.py without
    3. What goes in it?               lane/composer.py asks the scheme, at the price in lane/pricing.py
    4. May it go now?                 path/congestion.py, path/channel_access.py and path/transmitter.py

Feedback takes four steps too:

    1. Which packet does it name?     lane/sent_packets.py
    2. Who sent it, and is it news?   lane/receivers.py
    3. What does it teach?            the path, the scheme and lane/flow_control.py
    4. What does it confirm?          lane/confirming.py

The counters in `stats` only report: no decision reads them. Code that runs for every packet compares in place
of calling `min` and `max`, which take five times as long.
"""

from collections.abc import Callable
from random import Random

from alc_proto.config import SenderConfig
from alc_proto.core.lane.numbering import first_number, quiet_start, stale_guard_for
from alc_proto.core.lane.send_lane import SendLane
from alc_proto.core.notices import Notices
from alc_proto.core.path.channel_access import TransactionTime, channel_access_for
from alc_proto.core.path.congestion import WindowController
from alc_proto.core.path.send_path import SendPath
from alc_proto.core.path.transmitter import transmitter_for
from alc_proto.core.reserve import Reserve
from alc_proto.core.saved import SavedState
from alc_proto.core.settings import SenderSettings
from alc_proto.core.stats import SenderStats
from alc_proto.core.timers import NEVER, Timer, Timers
from alc_proto.drops import Drop
from alc_proto.errors import BusyError, FrameError
from alc_proto.wire.frames import Feedback, Packet
from alc_proto.wire.profiles import codec_for

_EXPIRY, _BACKLOG, _PACKET, _ROOM = map(int, (Timer.EXPIRY, Timer.BACKLOG, Timer.PACKET, Timer.ROOM))


class SenderCore:
    """A sender without I/O or a clock, for programs that do not use asyncio.

    `config` is a `SenderConfig`, and `saved` is the last run's `SavedState`. A core touches no files, so give
    `key` in place of `key_file`, and use `save` in place of `state_file`. `now` is in seconds, on any clock
    that never goes back. If deadlines should pass while the machine is suspended, the clock must count that
    time.

    Call `poll` until it returns None after each `send`, `offer` and `receive`, and at the time that
    `next_wakeup` gives. See docs/examples/without_asyncio.py.
    """

    def __init__(
        self,
        config: SenderConfig,
        now: float,
        *,
        saved: SavedState | None = None,
        first: int | None = None,
        rng: Random | None = None,
        slotted: bool = False,
    ) -> None:
        """`first`, `rng` and `slotted` are for this package's simulations, and are not public.

        `first` fixes the first message number, and `rng` the backoff. If `slotted`, packets take no time.
        """
        self.config = config
        self.stats = stats = SenderStats()
        """Its `SenderStats`."""
        self.tap: Callable[[Packet | Feedback], None] | None = None
        self.codec = codec = codec_for(config)
        self.transmitter = transmitter_for(config, now, saved, slotted)
        self._notices = notices = Notices(stats.dropped)
        self._saved_counter = saved.counter if saved else 0
        start, first = now + quiet_start(config, saved), first_number(config, codec, saved, first)
        times = TransactionTime(config, codec, self.transmitter)
        settings = SenderSettings.of(config, times.shortest)
        is_paced = settings.periodic or not self.transmitter.is_free
        congestion = None if is_paced else WindowController(settings.deadline)
        channel = channel_access_for(times, settings, rng)
        self._path = SendPath(settings.deadline, congestion, self.transmitter, channel, stats, notices)
        self._lane = lane = SendLane(settings, codec, self._path, first, start, stats, notices)
        self._buffer = lane.buffer
        self._stale_guard = stale_guard_for(config, codec, saved, first)
        self._timers = Timers()
        self._now = now
        self._sent_at: float | None = None  # of the latest packet, until anything else happens
        self._wakeup: float | None = None  # the earliest of the timers
        self._are_timers_set = False  # since the last change

        self.outcomes = lane.buffer.outcomes
        """A deque of `(seq, Outcome)` for the messages that have ended. You must drain it."""
        self.max_message = lane.packer.max_message
        """The size of the largest message, in bytes."""
        self.deadline = settings.deadline
        self.window = settings.window
        """As the run starts."""

    # The application's side.

    @property
    def idle(self) -> bool:
        """Whether every accepted message has its outcome."""
        return not (self._buffer.open or self._lane.offers)

    def has_open_from(self, time: float) -> bool:
        """Whether a message that was produced by this time still lacks its outcome."""
        offers = self._lane.offers
        return bool(offers and offers[0][0] <= time) or self._buffer.has_open_until(time + self.deadline)

    def has_room(self) -> bool:
        """Return whether to `send` now, at the pace that the path or radio allows.

        Only `poll` and `receive` make room.
        """
        return self._now >= self._lane.room_at()

    @property
    def next_due(self) -> float:
        """No message falls due before this, so its deadline does not start sooner."""
        return self._lane.schedule.next_due()

    def check(self, data: bytes) -> None:
        """Raise MessageSizeError if this message could never be sent."""
        self._lane.packer.check(len(data))

    def send(self, data: bytes, now: float) -> int:
        """Accept a message and return its sequence number.

        A message that is only ahead of the pace is still accepted. With no room at all, it raises
        `BusyError`.
        """
        lane = self._lane
        lane.packer.check(len(data))
        if lane.room_at() == NEVER:
            raise BusyError("no room for a message: poll, and wait until has_room() is true")
        self._sent_at, self._are_timers_set = None, False
        return lane.send(data if type(data) is bytes else bytes(data), now)

    def offer(self, data: bytes, now: float, *, age: float = 0.0) -> None:
        """Accept a message without needing room, as `Sender.offer` does.

        One that is dropped before it gets a sequence number does not appear in `outcomes`.
        """
        self._lane.packer.check(len(data))
        if not age >= 0:
            raise ValueError(f"an age is 0 or more seconds, not {age}")
        self._sent_at, self._are_timers_set = None, False
        self._lane.offer(bytes(data), now - age, now)

    def abandon(self) -> None:
        """End all open messages as unconfirmed."""
        self._sent_at, self._are_timers_set = None, False
        self._lane.abandon()

    # The disk's side.

    def save(self, now: float) -> SavedState:
        """Return the `SavedState` for the next run."""
        return SavedState(self.transmitter.spent(now), self.counter)

    @property
    def counter(self) -> int:
        return self._buffer.end if self.config.compact else self._saved_counter

    def keep_within(self, reserve: Reserve) -> None:
        """For a driver that stores state ahead: a packet beyond the reserve waits for the next."""
        self._sent_at, self._are_timers_set = None, False
        self._path.keep_within(reserve, self._buffer.waiting is not None)

    @property
    def lacks(self) -> float | None:
        """The airtime of a packet that waits for a larger reserve."""
        return self._path.lacks

    # Packets out.

    def next_wakeup(self) -> float | None:
        """Return the time at which to `poll` next, or None if there is nothing to wait for."""
        if not self._are_timers_set:
            timers, lane, buffer = self._timers, self._lane, self._buffer
            if not (buffer.open or lane.offers) and self._now >= self._path.room_at:
                return None
            room_at = lane.room_at()
            timers[_ROOM] = room_at if room_at > self._now else NEVER
            timers[_BACKLOG] = lane.backlog_due_at() if lane.offers else NEVER
            timers[_EXPIRY] = buffer.next_expiry() if buffer.open else NEVER
            timers[_PACKET] = lane.schedule.upcoming(self._now)[0] if buffer.open else NEVER
            self._wakeup, self._are_timers_set = timers.earliest(), True
        return self._wakeup

    def poll(self, now: float) -> bytes | None:
        """Return a datagram that you must transmit at once, or None."""
        packet = self.next_packet(now)
        return None if packet is None else self.codec.build_packet(packet)

    def next_packet(self, now: float) -> Packet | None:
        """`poll`, without the serialisation."""
        # Drivers poll again after each packet, and then ask for the wakeup. One look ahead serves both.
        if now == self._sent_at and ((wakeup := self.next_wakeup()) is None or now < wakeup):
            return None
        self._now, self._are_timers_set = now, False
        packet = self._lane.next_packet(now) if self._buffer.open or self._lane.offers else None
        self._sent_at = None if packet is None else now
        if self.tap and packet:
            self.tap(packet)
        return packet

    # Feedback in.

    def receive(self, datagram: bytes, now: float, *, link: int | None = None) -> None:
        """Take a datagram that has arrived.

        If each receiver has a link of its own, `link` is a number for the one that it came by.
        """
        try:
            self.on_feedback(self.codec.parse_feedback(datagram), now, link)
        except FrameError as error:
            self._notices.drop(error, None, now)
            if error.reason is Drop.WRONG_DIRECTION:
                self._sent_at, self._are_timers_set = None, False
                self._path.overheard(self._buffer.waiting is not None, now)
                self._lane.diagnostics.overheard(now)

    def on_feedback(self, feedback: Feedback, now: float, link: int | None = None) -> None:
        """`receive`, without the serialisation. Raises FrameError for feedback that is no use."""
        if self._stale_guard:
            self._stale_guard.check(self._buffer.end)
        receiver, report = self._lane.read(feedback, link, now)
        self._now = now
        self._sent_at, self._are_timers_set = None, False
        self.stats.feedback_frames += 1
        if self.tap:
            self.tap(feedback)
        self._lane.heard(receiver, feedback, report, now)
