"""The receiver's steps, in order. The package's docstring says who owns each."""

import math
from collections.abc import Callable, Hashable

from alc_proto.config import ReceiverConfig
from alc_proto.core.events import Message
from alc_proto.core.notices import Notices
from alc_proto.core.path.transmitter import transmitter_for
from alc_proto.core.receiver.answers import Answers
from alc_proto.core.receiver.holdback import Holdback
from alc_proto.core.receiver.identity import identity_for
from alc_proto.core.receiver.message_queue import MessageQueue
from alc_proto.core.receiver.outgoing import Outgoing
from alc_proto.core.receiver.run import Run
from alc_proto.core.receiver.table import RunTable
from alc_proto.core.reserve import Reserve
from alc_proto.core.saved import SavedState
from alc_proto.core.stats import ReceiverStats
from alc_proto.errors import ConfigError, FrameError
from alc_proto.wire.frames import Feedback, Packet
from alc_proto.wire.profiles import codec_for

_LONGEST_HOLD = 60.0  # seconds


class ReceiverCore:
    """A receiver without I/O. Times are seconds on any clock that never goes back.

    Call `poll` until it returns None after each `receive`, and at `next_wakeup`. Transmit what it returns
    at once, and drain `messages`.
    """

    def __init__(
        self, config: ReceiverConfig, now: float, *, saved: SavedState | None = None, slotted: bool = False
    ) -> None:
        """`saved` is the last run's `save`. `slotted` is for simulations in which frames take no time."""
        self.config = config
        self.stats = stats = ReceiverStats()
        self._queue = MessageQueue(config)
        self.messages = self._queue.messages
        """Delivered messages. While `queue_size` of them wait here, packets are dropped unconfirmed."""
        self.tap: Callable[[Packet | Feedback], None] | None = None
        self.codec = codec = codec_for(config)
        self.transmitter = transmitter_for(config, now, saved, slotted)
        self.runs = RunTable(config, stats)
        self.identity = identity_for(config, self.runs, codec)
        self._notices = Notices(stats.dropped)
        self.counter = saved.counter if saved else 0
        """A sender's, which is passed on untouched."""
        self._outgoing = Outgoing(self.transmitter, stats, self._notices)
        self._holdback: Holdback | None = None
        if not config.auto_confirm:
            self._holdback = Holdback(config.queue_size, self._longest_hold(), self._notices)
        parts = self.runs, self.identity, self._queue, self._outgoing, self._holdback
        self._answers = Answers(config, codec, self.transmitter, *parts, now)

    def _longest_hold(self) -> float:
        """After a window, a compact frame could pass for one of its sender's next run."""
        config = self.config
        return config.window * config.interval if config.compact and config.interval else _LONGEST_HOLD

    # The application's side.

    def confirm(self, message: Message) -> None:
        """Let feedback tell the sender that this message has arrived. Then `poll`."""
        if self._holdback is None:
            raise ConfigError(
                "messages are confirmed as they arrive: set auto_confirm=False to do it yourself"
            )
        if not isinstance(message, Message):
            raise TypeError(f"confirm takes one Message, as it was received, not {type(message).__name__}")
        self._holdback.confirm(message)

    # The disk's side.

    def save(self, now: float) -> SavedState:
        """What the next run needs. Store it after `poll` and before transmitting."""
        return SavedState(self.transmitter.spent(now), self.counter)

    def keep_within(self, reserve: Reserve) -> None:
        """For a driver that stores state ahead: a frame beyond the reserve waits for the next."""
        self._outgoing.reserve, self._outgoing.lacks = reserve, None

    @property
    def lacks(self) -> float | None:
        """The airtime of a frame that waits for a larger reserve."""
        return self._outgoing.lacks

    # Packets in.

    def receive(self, datagram: bytes, address: Hashable, now: float) -> None:
        """Take a datagram from the link. One that is no use is counted in `stats.dropped`."""
        try:
            if len(datagram) > self.config.mtu:
                raise FrameError(
                    "too_large", f"{len(datagram)} bytes, and this end's MTU is {self.config.mtu}"
                )
            self.on_packet(self.codec.parse_packet(datagram), len(datagram), address, now)
        except FrameError as error:
            self._notices.drop(error, address, now)

    def on_packet(self, packet: Packet, size: int, address: Hashable, now: float) -> None:
        """`receive`, without the serialisation. Raises FrameError for a packet that is no use."""
        self._check_limits(packet)
        run = self.identity.run_of(packet, address, now)
        steps = self._admit(run, packet, size, now)
        run.return_path.arrived(size, address, steps > 0)
        self._deliver(run, packet, steps > 0)
        self._answers.acknowledge(run, packet, size, steps, now)

    def _check_limits(self, packet: Packet) -> None:
        config = self.config
        if packet.window > config.max_window:
            raise FrameError("window_too_large", f"a window of {packet.window}, above {config.max_window}")
        if len(self.messages) >= config.queue_size and not self._queue.stretches_for(
            self.identity.known_run_of(packet), packet
        ):
            raise FrameError("queue_full", f"{len(self.messages)} messages wait for the application")

    def _admit(self, run: Run, packet: Packet, size: int, now: float) -> int:
        """Return how many steps the packet moves its run on: 0 if it was overtaken."""
        is_known = run.arrivals.any
        steps = run.arrivals.admit(packet, now)
        if steps:
            if is_known:
                self.runs.touch(run, now)
            run.cancel_answer()
        self.stats.packets += 1
        self.stats.bytes_received += size
        if self.tap:
            self.tap(packet)
        return steps

    def _deliver(self, run: Run, packet: Packet, is_newest: bool) -> None:
        if (data := run.inbox.take_in_order(packet, self.codec.marker)) is not None:
            self._hand_over(run, packet, packet.number, data, False)
        else:
            if is_newest:
                self._count_expired(run, run.inbox.advance(packet))
            for number, data, recovered in run.inbox.take(packet, self.codec):
                self._hand_over(run, packet, number, data, recovered)
                if packet.is_resend and run.inbox.has_expired(number):  # it was counted too soon
                    self._count_expired(run, -1)
        if len(self.messages) > self.config.queue_size:
            self._queue.overfilled_by(run, packet)
        if packet.number - packet.span < run.withheld:  # feedback would confirm what was withheld
            raise FrameError("ambiguous", "after a silence, numbers that may have been delivered before")

    def _hand_over(self, run: Run, packet: Packet, number: int, data: bytes, recovered: bool) -> None:
        if number >= run.withheld:
            run_id, seq = self.codec.split(number)
            self._queue_up(run, number, Message(data, packet.sender_id, run_id, seq, recovered))

    def _queue_up(self, run: Run, number: int, message: Message) -> None:
        self.messages.append(message)
        if self._holdback:
            self._holdback.delivered(run, number, message)
        run.delivered += 1
        self.stats.delivered += 1
        if message.recovered:
            run.recovered += 1
            self.stats.recovered += 1

    def _count_expired(self, run: Run, count: int) -> None:
        run.expired += count
        self.stats.expired += count

    # Feedback out.

    @property
    def is_gathering(self) -> bool:
        """Whether to read the datagrams that have come already before `poll`: they can share an ACK."""
        return bool(self._answers.timing.at_next_poll)

    def release_acks(self) -> None:
        """Have `poll` give the ACKs that wait for more packets, since none will be read."""
        self._answers.timing.release_acks()

    def next_wakeup(self) -> float | None:
        """When to `poll` next if nothing else happens."""
        answer, sweep = self._answers.timing.next_at(), self.runs.sweep_at
        due = answer if answer < sweep else sweep
        if self._outgoing.frames:
            due = min(due, self._outgoing.next_at())
        return None if due == math.inf else due

    def poll(self, now: float) -> tuple[bytes, Hashable] | None:
        """The datagram to transmit now and its address, if any. Its airtime is counted from now."""
        answer = self.next_feedback(now)
        return None if answer is None else (self.codec.build_feedback(answer[0]), answer[1])

    def next_feedback(self, now: float) -> tuple[Feedback, Hashable] | None:
        """`poll`, without the serialisation."""
        answer = self._answers.next(now)
        if now >= self.runs.sweep_at:
            self.runs.sweep(now)
        if answer and self.tap:
            self.tap(answer[0])
        return answer
