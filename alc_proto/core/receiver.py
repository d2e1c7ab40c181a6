"""The receiver, without I/O or a clock. docs/reference/receiver.md specifies it.

Theory of operation
-------------------
A receiver keeps a lane and a return path for each run of each sender. It never asks for anything: it delivers
what it can decode, and its feedback says what it lacks. `ReceiverCore.on_packet` takes five steps, and each
question has one owner:

    1. Which run does the packet belong to?       runs.py
    2. Is it new, overtaken or a duplicate?       lane/arrivals.py
    3. Where does feedback go?                    path/feedback.py
    4. Which messages does it deliver?            lane/receive_lane.py
    5. Is feedback due?                           lane/acks.py

Feedback is an ACK for a packet that arrived, or a NACK for a tick that passed without one. A fast sender's
packets share a delayed ACK. The path may refuse feedback, under the anti-amplification limit or the budget in
path/feedback_budget.py. What it takes waits until the radio is free, and is dropped if there is no airtime.

Delivered messages wait for the application in lane/delivery.py. While that queue is full, packets are dropped
before step 1. Feedback gives flow-control credit to a sender without an interval, so that they need not be.
Where the application confirms each message itself, feedback first waits there for that.

The counters in `stats` only report: no decision reads them.
"""

import secrets
from collections.abc import Callable, Hashable

from alc_proto.config import ReceiverConfig
from alc_proto.core.events import Message
from alc_proto.core.lane.acks import Acks, AckSchedule, AckSettings
from alc_proto.core.lane.delivery import Confirmations, DeliveryQueue
from alc_proto.core.lane.receive_lane import ReceiveLane
from alc_proto.core.notices import Notices
from alc_proto.core.path.feedback import FeedbackQueue, ReturnPath, typical_size
from alc_proto.core.path.feedback_budget import account_maker
from alc_proto.core.path.transmitter import transmitter_for
from alc_proto.core.reserve import Reserve
from alc_proto.core.runs import RunTable, identity_for
from alc_proto.core.saved import SavedState
from alc_proto.core.stats import ReceiverStats
from alc_proto.core.timers import NEVER, Timer, Timers
from alc_proto.drops import Drop
from alc_proto.errors import FrameError
from alc_proto.wire.checks import window_too_large
from alc_proto.wire.frames import MAX_IN_FLIGHT, Feedback, Packet
from alc_proto.wire.profiles import codec_for

_CONFIRM_TIMEOUT = 60.0  # Feedback waits for the application's confirmation for at most this many seconds.
_FEEDBACK, _IDLE = Timer.FEEDBACK, Timer.IDLE  # To look up an enum's member costs as much as two calls.


class ReceiverCore:
    """A receiver without I/O or a clock. It takes a `ReceiverConfig`, and is driven like a `SenderCore`.

    In the compact profile without a key, discard any datagram that has waited unread for more than two
    intervals, or a second if that is longer. `listen` does so itself.
    """

    def __init__(
        self, config: ReceiverConfig, now: float, *, saved: SavedState | None = None, slotted: bool = False
    ) -> None:
        """`slotted` is not public. It is for this package's simulations, in which frames take no time."""
        self.config = config
        self.stats = stats = ReceiverStats()
        """Its `ReceiverStats`."""
        self.tap: Callable[[Packet | Feedback], None] | None = None
        self.codec = codec = codec_for(config)
        self.transmitter = transmitter = transmitter_for(config, now, saved, slotted)
        self.counter = saved.counter if saved else 0
        """A sender's, which is passed on untouched."""
        self._mtu = config.mtu
        self._notices = notices = Notices(stats.dropped)
        self._timers = timers = Timers()

        self._confirmations = _confirmations(config, notices)
        stretch = 0 if "queue_size" in config.model_fields_set else MAX_IN_FLIGHT
        self._queue = DeliveryQueue(config.queue_size, stretch, stats, self._confirmations)
        self.messages = self._queue.messages
        """A deque of each delivered `Message`. Drain it, because packets are dropped while it is full."""

        self.runs = RunTable(config.max_senders, config.idle_timeout, self._end_run, timers, stats)
        self.identity = identity_for(config, self.runs, self._begin_run, codec)

        self._acks: dict[ReceiveLane, Acks] = {}
        self._ack_settings = AckSettings(
            _receiver_id(config), config.max_window, config.interval, self._confirmations
        )
        self._schedule = AckSchedule(timers, config.max_senders)
        self._feedback = FeedbackQueue(transmitter, stats, notices)
        self._open_account = account_maker(
            config.feedback_budget, transmitter, typical_size(codec), self.runs.__len__, now
        )

    def _begin_run(self, key: Hashable, first: Packet, address: Hashable, now: float) -> ReceiveLane:
        lane = ReceiveLane(first, now, self.codec, self._queue, self.stats)
        path = ReturnPath(address, self._open_account(), self._feedback, self.codec)
        self._acks[lane] = Acks(lane, path, self._schedule, self._ack_settings)
        self.runs.add(key, lane, now)
        return lane

    def _end_run(self, key: Hashable, lane: ReceiveLane) -> None:
        self._schedule.forget(self._acks.pop(lane))
        self.identity.forgotten(key)

    def return_path(self, lane: ReceiveLane) -> ReturnPath | None:
        """Of one of `runs`, unless it has been forgotten."""
        return self._acks[lane].path if lane in self._acks else None

    # The application's side.

    def confirm(self, message: Message) -> None:
        """Do as `Receiver.confirm` does. Call `poll` afterwards."""
        self._queue.confirm(message)

    # The disk's side.

    def save(self, now: float) -> SavedState:
        """Return the `SavedState` for the next run."""
        return SavedState(self.transmitter.spent(now), self.counter)

    def keep_within(self, reserve: Reserve) -> None:
        """For a driver that stores state ahead: a frame beyond the reserve waits for the next."""
        self._feedback.keep_within(reserve)

    @property
    def lacks(self) -> float | None:
        """The airtime of a frame that waits for a larger reserve."""
        return self._feedback.lacks

    # Packets in.

    def receive(self, datagram: bytes, address: Hashable, now: float) -> None:
        """Take a datagram that has arrived from `address`."""
        size = len(datagram)
        try:
            if size > self._mtu:
                raise FrameError(Drop.TOO_LARGE, f"{size} bytes, and this end's MTU is {self._mtu}")
            self.on_packet(self.codec.parse_packet(datagram), size, address, now)
        except FrameError as error:
            self._notices.drop(error, address, now)

    def on_packet(self, packet: Packet, size: int, address: Hashable, now: float) -> None:
        """`receive`, without the serialisation. Raises FrameError for a packet that is no use."""
        if packet.window > self._ack_settings.max_window:
            raise window_too_large(packet, self._ack_settings.max_window)
        if len(self.messages) >= self._queue.size:
            known = self.identity.known_run_of(packet)
            self._queue.stretch_for(known is not None and known.credit.covers(packet.number))

        lane = self.identity.run_of(packet, address, now)
        steps = self.runs.admit(lane, packet, size, now)
        if self.tap:
            self.tap(packet)
        acks = self._acks[lane]
        acks.path.arrived(size, address, steps > 0)
        try:
            lane.deliver(packet, steps > 0)
        except FrameError:
            if steps:  # It is the newest packet now, and feedback must not name it.
                acks.cancel()
            raise
        acks.on_packet(packet, size, steps, now)

    # Feedback out.

    @property
    def is_gathering(self) -> bool:
        """Whether to read the datagrams that have come already before `poll`: they can share an ACK."""
        return bool(self._schedule.gathering)

    def release_acks(self) -> None:
        """Have `poll` give the ACKs that wait for more packets, since none will be read."""
        self._schedule.hurry()

    def next_wakeup(self) -> float | None:
        """Return the time at which to `poll` next, or None."""
        self._timers[_FEEDBACK] = self._feedback.next_at() if self._feedback.frames else NEVER
        return self._timers.earliest()

    def poll(self, now: float) -> tuple[bytes, Hashable] | None:
        """Return a `(datagram, address)` that you must transmit at once, or None."""
        answer = self.next_feedback(now)
        return None if answer is None else (self.codec.build_feedback(answer[0]), answer[1])

    def next_feedback(self, now: float) -> tuple[Feedback, Hashable] | None:
        """`poll`, without the serialisation."""
        queue = self._feedback
        while (answer := queue.pop(now) if queue.frames else None) is None:
            if self._confirmations and (released := self._confirmations.release(now)):
                feedback, address, since = released
                queue.put(feedback, address, self.codec.feedback_size(feedback), since)
            elif not self._schedule.answer_next(now):
                break
        if now >= self._timers[_IDLE]:
            self.runs.sweep(now)
        if answer and self.tap:
            self.tap(answer[0])
        return answer


def _confirmations(config: ReceiverConfig, notices: Notices) -> Confirmations | None:
    if config.auto_confirm:
        return None
    # After a window, a compact frame could pass for one of its sender's next run.
    timeout = config.window * config.interval if config.compact and config.interval else _CONFIRM_TIMEOUT
    return Confirmations(config.queue_size, timeout, notices)


def _receiver_id(config: ReceiverConfig) -> int:
    if config.receiver_id is not None:
        return config.receiver_id
    return 0 if config.compact else secrets.randbits(16)
