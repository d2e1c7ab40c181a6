"""A source, both cores and a consumer on a virtual clock, joined by a path on which time is real."""

import math
from bisect import bisect
from dataclasses import dataclass
from random import Random

from alc_proto import ReceiverConfig, ReceiverCore, SenderConfig, SenderCore
from alc_proto.sim.ends import Datagram, ReceiverEnd, SenderEnd
from alc_proto.sim.link import OneWayLink
from alc_proto.units import IP_AND_UDP
from alc_proto.wire.frames import Packet
from kits.oracle import Broken, JudgedClock


@dataclass
class Leg:
    """One direction. With `outage`, losses come in spells of that mean length.

    With `rate`, so many datagrams a second get through, and `buffer` of them can wait.
    """

    delay: float = 0.01
    loss: float = 0.0
    outage: float | None = None
    rate: float = math.inf
    buffer: float = math.inf
    bytes: int = 0
    _free_at: float = 0.0
    _changes_at: float = 0.0
    _is_out: bool = True

    def link(self, clock, rng):
        """The leg is its link's bottleneck, since it counts datagrams where the product's counts bytes."""
        return OneWayLink(
            clock, lambda: () if self._loses(clock.now, rng) else (self.delay,), bottleneck=self
        )

    def queueing_delay(self, now):
        return self._free_at - now if self._free_at > now else 0.0

    def departure(self, size, now):
        self.bytes += size + IP_AND_UDP
        if self._free_at > now and (self._free_at - now) * self.rate >= self.buffer:
            return None
        self._free_at = max(self._free_at, now) + 1 / self.rate
        return self._free_at

    def _loses(self, now, rng):
        if not (self.outage and self.loss):
            return rng.random() < self.loss
        while self._changes_at <= now:
            self._is_out = not self._is_out
            mean = self.outage if self._is_out else self.outage * (1 - self.loss) / self.loss
            self._changes_at += rng.expovariate(1 / mean)
        return self._is_out


class Entrance(SenderEnd):
    def __init__(self, tunnel, config, link):
        super().__init__(tunnel)
        self.tunnel, self.config, self.link = tunnel, config, link
        self._born = {}  # by message, when its deadline began, if that is not when it was produced
        self._by_seq = {}
        self.start()

    def new_core(self):
        core = SenderCore(self.config, self.clock.now)
        core.tap = self._judge_packet
        return core

    def on_accepted(self, seq, data):
        n = self._by_seq[seq] = int.from_bytes(data[:4])
        self._born[n] = self.clock.now + (self.config.interval or 0)

    def transmit(self, data):
        self.link.send(len(data), self.tunnel.exit.receive, Datagram(data, "sender"))

    def on_outcome(self, seq, outcome):
        if outcome and seq in self._by_seq and self._by_seq[seq] not in self.tunnel.delivered:
            raise Broken(f"message {self._by_seq[seq]} was confirmed, and not delivered")

    def _judge_packet(self, packet):
        if isinstance(packet, Packet):
            tunnel = self.tunnel
            tunnel.packets.append((tunnel.now, packet))
            _, seq = self.core.codec.split(packet.number)
            if packet.message is not None:
                self._by_seq[seq] = int.from_bytes(packet.message[:4])
            n = self._by_seq.get(seq - packet.span if packet.masks else seq)
            if n is not None and tunnel.now > self._born.get(n, tunnel.produced[n]) + tunnel.deadline + 1e-6:
                raise Broken(f"message {n} was transmitted after its deadline")


class Exit(ReceiverEnd):
    def __init__(self, tunnel, link):
        super().__init__(tunnel)
        self.tunnel, self.link = tunnel, link
        self._consumed_at = -math.inf

    def new_core(self):
        self._taken = set()  # by this run
        return ReceiverCore(self.tunnel.receiving, self.clock.now)

    def read(self, core, datagram):
        """The consumer catches up first, since only a datagram can find the queue full."""
        messages, rate, now = core.messages, self.tunnel.consumes, self.clock.now
        while messages and rate and self._consumed_at + 1 / rate <= now:
            messages.popleft()
            self._consumed_at += 1 / rate
        if not (messages and rate):
            self._consumed_at = now
        super().read(core, datagram)

    def on_delivered(self, message, datagram):
        n = int.from_bytes(message.data[:4])
        if n in self._taken or message.data != self.tunnel.message(n):
            raise Broken(f"message {n} was delivered twice, or with wrong bytes")
        self._taken.add(n)
        self.tunnel.delivered.setdefault(n, self.clock.now)

    def consume(self, messages):
        self.tunnel.longest_queue = max(self.tunnel.longest_queue, len(messages))

    def transmit(self, data, address):
        self.link.send(len(data), self.tunnel.entrance.receive, Datagram(data))


class Tunnel(JudgedClock):
    """Message n is its number in four bytes, padded to `size`. The options configure the sender.

    With `waits` the source uses `send` and waits for room; otherwise it uses `offer`.
    Raises Broken for a wrong or repeated delivery, a false confirmation or a transmission past its deadline.
    """

    def __init__(self, out=None, back=None, *, waits=False, size=32, seed=0, receiving=None, **options):
        super().__init__()
        self.out, self.back = out or Leg(), back or Leg()
        self.waits, self.size = waits, size
        self.deadline = options.get("deadline") or 16 * options.get("interval", 0) or 5.0
        self.consumes = math.inf
        """Messages a second."""
        self.produced = []  # by message, the time
        self.delivered = {}  # by message, the time
        self.packets = []  # (time, packet)
        self.longest_queue = 0
        config = SenderConfig(seed=seed, **options)
        self.exit = Exit(self, self.back.link(self, Random(f"back {seed}")))
        self.entrance = Entrance(self, config, self.out.link(self, Random(f"out {seed}")))
        self.sender = self.entrance.core
        self.restart_receiver(**receiving or {})

    def message(self, n):
        return n.to_bytes(4).ljust(self.size, b".")

    def produce(self, messages, rate=math.inf, burst=1):
        """From now, or the last message, on. Returns their numbers."""
        start, first = max(self.now, self.produced[-1] + 1 / rate if self.produced else 0), len(self.produced)
        feed = self.entrance.send if self.waits else self.entrance.offer
        for n in range(messages):
            self.produced.append(start + (n - n % burst) / rate)
            self.at(self.produced[-1], feed, self.message(first + n))
        return range(first, first + messages)

    def restart_receiver(self, **options):
        self.receiving = ReceiverConfig(key=self.sender.config.key, **options)
        self.exit.stop()
        self.exit.start()
        self.receiver = self.exit.core

    def stall_sender(self, start, seconds):
        """Its input and its feedback wait meanwhile, as they would in sockets."""
        self.at(start, self.entrance.suspend, seconds)

    def run(self, until=math.inf):
        """Until then, or until nothing is left to do."""
        end = self.entrance
        self.run_until(
            until,
            lambda: not (self.has_events or end.waiting or end.offered or end.unread) and self.sender.idle,
        )
        return self

    def delays(self, numbers=None):
        """From production to delivery, of those that were delivered."""
        numbers = range(len(self.produced)) if numbers is None else numbers
        return [self.delivered[n] - self.produced[n] for n in numbers if n in self.delivered]

    def missed(self, numbers=None):
        """The share that came later than the deadline after they were produced, or never."""
        numbers = range(len(self.produced)) if numbers is None else numbers
        return 1 - sum(delay <= self.deadline for delay in self.delays(numbers)) / len(numbers)

    def between(self, start, end=math.inf):
        """The messages that were produced in this time."""
        return range(bisect(self.produced, start), bisect(self.produced, end))


def path(round_trip, out=0.0, back=0.0, outage=None):
    return Leg(round_trip / 2, out, outage), Leg(round_trip / 2, back, outage)
