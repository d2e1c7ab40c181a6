"""One flow of messages over a path in continuous time, carried by the production cores or by plain UDP."""

import math
from collections.abc import Callable, Hashable, Iterable, Iterator
from dataclasses import dataclass, field
from itertools import count, islice, takewhile
from random import Random
from statistics import median

from alc_proto.config import ReceiverConfig, SenderConfig
from alc_proto.core.events import Message
from alc_proto.core.receiver import ReceiverCore
from alc_proto.core.saved import SavedState
from alc_proto.core.sender import SenderCore
from alc_proto.core.stats import ReceiverStats, SenderStats
from alc_proto.errors import ConfigError
from alc_proto.sim.clock import Clock
from alc_proto.sim.ends import Datagram, ReceiverEnd, SenderEnd
from alc_proto.sim.link import NetworkPath, OneWayLink
from alc_proto.units import IP_AND_UDP

CrossTraffic = Callable[[Clock, OneWayLink], object]
"""Starts other flows on the way out. They must end by themselves."""
Watch = Callable[[int], bool]
"""Is told the messages so far, now and then, and ends the source early by returning True."""

_NUMBER_BYTES = 4  # at the start of each message
_FILLERS = 251  # for the rest of a message: a prime, so that no window holds a pattern
_WATCH_EVERY = 10_000  # steps of the clock
_ROUNDING = 1e-9  # seconds


@dataclass(frozen=True, kw_only=True)
class Source:
    """It ends after `messages` or `seconds`, whichever comes first."""

    size: int
    messages: int = 1 << 8 * _NUMBER_BYTES
    seconds: float = math.inf
    gap: float | None = None
    """Seconds from one message to the next. Without it, there is one whenever the sender has room."""
    is_live: bool = True
    """Whether messages that come by `gap` are offered. Otherwise they wait for room."""
    jitter: float = 0.0
    """Each message is late by a random part of this share of a gap."""

    def __post_init__(self) -> None:
        if self.size < 0 or self.messages < 1:
            raise ConfigError("messages must be at least 1" if self.size >= 0 else "size must be at least 0")
        if self.messages > (most := 1 << 8 * min(self.size, _NUMBER_BYTES)):
            raise ConfigError(
                f"each message holds its number, so a size of {self.size} allows at most {most:,} messages"
            )

    def times(self, seed: int) -> Iterator[float]:
        """When each message is produced. Only a source with a gap knows that beforehand."""
        if self.gap is None:
            raise ValueError("the times of a source that waits depend on its sender")
        gap, rng = self.gap, Random(f"source {seed}")
        times = (tick + gap * self.jitter * rng.random() for tick in count(0.0, gap))
        return islice(takewhile(lambda time: time < self.seconds, times), self.messages)


@dataclass(frozen=True)
class FlowTally:
    """The run goes on until the path is empty, so messages that come late are among the delivered."""

    size: int
    deadline: float
    seconds: float
    """Until the last message was produced or delivered, but no longer than the source's `seconds`."""
    produced: list[float] = field(repr=False)
    """When each message was produced or, if its source has no gap, accepted."""
    delays: dict[int, float] = field(repr=False)
    """From then to its delivery, by the message's place in `produced`."""
    datagrams: int
    loss_draws: int
    """How many datagrams, of any flow, came as far as the channel's losses."""
    bytes_sent: int
    """On the way out, with IP and UDP headers."""
    queueing_delay: float
    """The median, among the flow's datagrams that entered the queue."""
    sender: SenderStats | None = field(repr=False)
    receiver: ReceiverStats | None = field(repr=False)

    @property
    def messages(self) -> int:
        return len(self.produced)

    @property
    def delivered_in_time(self) -> int:
        return sum(delay <= self.deadline + _ROUNDING for delay in self.delays.values())

    @property
    def in_time(self) -> float:
        """The share of messages that were delivered by their deadline."""
        return self.delivered_in_time / max(self.messages, 1)

    @property
    def goodput(self) -> float:
        """Bytes a second of the messages that were in time, without any header."""
        return self.delivered_in_time * self.size / self.seconds if self.seconds else 0.0

    def delay(self, share: float) -> float | None:
        """The seconds within which this share of the delivered messages arrived; None if none did."""
        delays = sorted(self.delays.values())
        return delays[max(math.ceil(share * len(delays)) - 1, 0)] if delays else None


class _Flow:
    """Makes the messages, puts datagrams on the way out, and checks and counts what is delivered."""

    def __init__(self, path: NetworkPath, source: Source, cross_traffic: CrossTraffic | None) -> None:
        self.clock = Clock()
        self._out, self.back = path.links(self.clock)
        self._source = source
        self._number_bytes = min(source.size, _NUMBER_BYTES)
        filler = Random(0)
        self._fillers = [filler.randbytes(source.size - self._number_bytes) for _ in range(_FILLERS)]
        self._produced: list[float] = []
        self._delays: dict[int, float] = {}
        self._queueing_delays: list[float] = []
        self._datagrams = self._bytes_sent = 0
        self._last_active = 0.0
        self.is_stopped = False
        if cross_traffic:
            cross_traffic(self.clock, self._out)

    def _message(self, number: int) -> bytes:
        return number.to_bytes(self._number_bytes) + self._fillers[number % _FILLERS]

    @property
    def has_more(self) -> bool:
        source = self._source
        return (
            not self.is_stopped and len(self._produced) < source.messages and self.clock.now < source.seconds
        )

    def produce(self) -> bytes:
        self._produced.append(self.clock.now)
        self._last_active = self.clock.now
        return self._message(len(self._produced) - 1)

    def produce_at(self, times: Iterator[float], take: Callable[[bytes], None]) -> None:
        def produce_one() -> None:
            if self.has_more:
                take(self.produce())
                self.produce_at(times, take)

        if (time := next(times, None)) is not None:
            self.clock.at(time, produce_one)

    def transmit(self, data: bytes, receive: Callable[[Datagram], None]) -> None:
        self._datagrams += 1
        self._bytes_sent += len(data) + IP_AND_UDP
        if (queueing_delay := self._out.send(len(data), receive, Datagram(data))) is not None:
            self._queueing_delays.append(queueing_delay)

    def deliver(self, data: bytes) -> None:
        number = int.from_bytes(data[: self._number_bytes])
        if number >= len(self._produced) or number in self._delays or data != self._message(number):
            raise AssertionError(f"message {number} was delivered twice, or with wrong bytes")
        self._delays[number] = self.clock.now - self._produced[number]
        self._last_active = self.clock.now

    def run(self, is_idle: Callable[[], bool], watch: Watch | None = None) -> None:
        clock, progress = self.clock, None
        while not clock.advance(math.inf, _WATCH_EVERY, lambda: not clock.has_events and is_idle()):
            if progress == (progress := (clock.now, len(self._produced))):
                raise AssertionError(f"the simulation is stuck at {clock.now} s")
            if watch and watch(len(self._produced)):
                self.is_stopped = True

    def tally(
        self, deadline: float, sender: SenderStats | None = None, receiver: ReceiverStats | None = None
    ) -> FlowTally:
        return FlowTally(
            size=self._source.size,
            deadline=deadline,
            seconds=min(self._last_active, self._source.seconds),
            produced=self._produced,
            delays=self._delays,
            datagrams=self._datagrams,
            loss_draws=self._out.loss_draws,
            bytes_sent=self._bytes_sent,
            queueing_delay=median(self._queueing_delays or [0.0]),
            sender=sender,
            receiver=receiver,
        )


class _Sender(SenderEnd):
    def __init__(
        self, flow: _Flow, core: SenderCore, receive: Callable[[Datagram], None], is_saturated: bool
    ) -> None:
        """If `is_saturated`, it produces a message whenever the core has room."""
        super().__init__(flow.clock)
        self._flow, self._core, self._receive, self._is_saturated = flow, core, receive, is_saturated

    def new_core(self) -> SenderCore:
        return self._core

    def on_polled(self, core: SenderCore) -> None:
        if self._flow.is_stopped:
            self.waiting.clear()
        elif self._is_saturated and not self.waiting and core.has_room() and self._flow.has_more:
            self.send(self._flow.produce())

    def transmit(self, data: bytes) -> None:
        self._flow.transmit(data, self._receive)


class _Receiver(ReceiverEnd):
    def __init__(self, flow: _Flow, core: ReceiverCore, receive: Callable[[Datagram], None]) -> None:
        super().__init__(flow.clock)
        self._flow, self._core, self._receive = flow, core, receive

    def new_core(self) -> ReceiverCore:
        return self._core

    def on_delivered(self, message: Message, datagram: Datagram) -> None:
        self._flow.deliver(message.data)

    def transmit(self, data: bytes, address: Hashable) -> None:
        self._flow.back.send(len(data), self._receive, Datagram(data))


def run_alc(
    path: NetworkPath,
    source: Source,
    sending: SenderConfig,
    receiving: ReceiverConfig,
    *,
    cross_traffic: CrossTraffic | None = None,
    watch: Watch | None = None,
) -> FlowTally:
    """The sender starts as one does that has a new state file. The path's seed makes the run repeatable."""
    rng = Random(f"sender {path.seed}")
    if sending.seed is None:
        sending = sending.model_copy(update={"seed": rng.getrandbits(64)})
    sender_core = SenderCore(sending, 0.0, saved=SavedState([], 0), first=0, rng=rng)
    sender_core.check(bytes(min(source.size, 1 << 24)))
    receiver_core = ReceiverCore(receiving, 0.0)

    flow = _Flow(path, source, cross_traffic)
    sender: _Sender = _Sender(flow, sender_core, lambda packet: receiver.receive(packet), source.gap is None)
    receiver = _Receiver(flow, receiver_core, sender.receive)
    sender.wake()
    receiver.wake()
    if source.gap is not None:
        flow.produce_at(source.times(path.seed), sender.offer if source.is_live else sender.send)

    def is_idle() -> bool:
        could_produce = source.gap is None and flow.has_more
        return sender_core.idle and not (sender.waiting or sender.offered or could_produce)

    flow.run(is_idle, watch)
    return flow.tally(sender_core.deadline, sender_core.stats, receiver_core.stats)


def run_udp(
    path: NetworkPath,
    source: Source,
    deadline: float,
    *,
    times: Iterable[float] | None = None,
    cross_traffic: CrossTraffic | None = None,
) -> FlowTally:
    """Each message goes once, as soon as it is produced, in a datagram of its own.

    Nothing would make a source wait for plain UDP, so one without a gap needs the `times` of its messages.
    """
    flow = _Flow(path, source, cross_traffic)

    def send(data: bytes) -> None:
        flow.transmit(data, lambda datagram: flow.deliver(datagram.data))

    flow.produce_at(source.times(path.seed) if times is None else iter(times), send)
    flow.run(lambda: True)
    return flow.tally(deadline)
