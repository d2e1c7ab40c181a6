"""A source, both cores and a consumer on a virtual clock, joined by a path on which time is real."""

import math
from bisect import bisect
from collections import deque
from dataclasses import dataclass
from heapq import heappop, heappush
from itertools import count
from random import Random

from alc_proto import ReceiverConfig, ReceiverCore, SenderConfig, SenderCore
from alc_proto.wire.frames import Packet
from kits.oracle import Broken

OVERHEAD = 28  # IP and UDP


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
    datagrams: int = 0
    _free_at: float = 0.0
    _changes_at: float = 0.0
    _is_out: bool = True

    def arrival(self, datagram, now, rng):
        """None if it is lost."""
        self.bytes += len(datagram) + OVERHEAD
        self.datagrams += 1
        if self._free_at > now and (self._free_at - now) * self.rate >= self.buffer:
            return None
        self._free_at = max(self._free_at, now) + 1 / self.rate
        return None if self._loses(now, rng) else self._free_at + self.delay

    def _loses(self, now, rng):
        if not (self.outage and self.loss):
            return rng.random() < self.loss
        while self._changes_at <= now:
            self._is_out = not self._is_out
            mean = self.outage if self._is_out else self.outage * (1 - self.loss) / self.loss
            self._changes_at += rng.expovariate(1 / mean)
        return self._is_out


class Tunnel:
    """Message n is its number in four bytes, padded to `size`. The options configure the sender.

    With `waits` the source uses `send` and waits for room; otherwise it uses `offer`.
    Raises Broken for a wrong or repeated delivery, a false confirmation or a transmission past its deadline.
    """

    def __init__(self, out=None, back=None, *, waits=False, size=32, seed=0, receiving=None, **options):
        self.out, self.back = out or Leg(), back or Leg()
        self.waits, self.size = waits, size
        self.now = 0.0
        self.sender = SenderCore(SenderConfig(seed=seed, **options), 0.0)
        self.sender.tap = self._judge_packet
        self.restart_receiver(**receiving or {})
        self.consumes = math.inf
        """Messages a second."""
        self.produced = []  # by message, the time
        self.delivered = {}  # by message, the time
        self.packets = []  # (time, packet)
        self.longest_queue = 0
        self._deadline = options.get("deadline") or 16 * options.get("interval", 0) or 5.0
        self._rngs = Random(f"out {seed}"), Random(f"back {seed}")
        self._events, self._ties = [], count()
        self._unread = deque()  # messages that the source has produced and the sender has not taken
        self._born = {}  # by message, when its deadline began
        self._by_seq = {}
        self._asleep_until = self._consumed_at = -math.inf

    def at(self, time, action):
        heappush(self._events, (time, next(self._ties), action))

    def produce(self, messages, rate=math.inf, burst=1):
        """From now, or the last message, on. Returns their numbers."""
        start, first = max(self.now, self.produced[-1] + 1 / rate if self.produced else 0), len(self.produced)
        for n in range(messages):
            self.produced.append(start + (n - n % burst) / rate)
            self.at(self.produced[-1], lambda n=first + n: self._unread.append(n))
        return range(first, first + messages)

    def restart_receiver(self, **options):
        self.receiver = ReceiverCore(ReceiverConfig(key=self.sender.config.key, **options), self.now)
        self._taken = set()  # by this run of the receiver

    def stall_sender(self, start, seconds):
        """Its input and its feedback wait meanwhile, as they would in sockets."""
        self.at(start, lambda: setattr(self, "_asleep_until", start + seconds))

    def run(self, until=math.inf):
        """Until then, or until nothing is left to do."""
        for _ in range(2_000_000):
            self._step()
            if self.sender.idle and not (self._events or self._unread):
                return self
            wakeups = [self.receiver.next_wakeup(), self._events[0][0] if self._events else None]
            wakeups.append(self._asleep_until if self.now < self._asleep_until else self.sender.next_wakeup())
            due = min(wakeup for wakeup in wakeups if wakeup is not None)
            self.now = max(self.now, min(due, until))
            if due > until:
                return self
        raise Broken(f"no end, at {self.now} s")

    def delays(self, numbers=None):
        """From production to delivery, of those that were delivered."""
        numbers = range(len(self.produced)) if numbers is None else numbers
        return [self.delivered[n] - self.produced[n] for n in numbers if n in self.delivered]

    def missed(self, numbers=None):
        """The share that came later than the deadline after they were produced, or never."""
        numbers = range(len(self.produced)) if numbers is None else numbers
        return 1 - sum(delay <= self._deadline for delay in self.delays(numbers)) / len(numbers)

    def between(self, start, end=math.inf):
        """The messages that were produced in this time."""
        return range(bisect(self.produced, start), bisect(self.produced, end))

    def _step(self):
        while self._events and self._events[0][0] <= self.now:
            heappop(self._events)[2]()
        self._poll_receiver()
        if self.now >= self._asleep_until:
            self._poll_sender()
            while self._unread and (self.sender.has_room() or not self.waits):
                self._feed(self._unread.popleft())
                self._poll_sender()

    def _message(self, n):
        return n.to_bytes(4).ljust(self.size, b".")

    def _feed(self, n):
        if self.waits:
            self._born[n] = self.now + (self.sender.config.interval or 0)
            self._by_seq[self.sender.send(self._message(n), self.now)] = n
        else:
            self._born[n] = self.produced[n]
            self.sender.offer(self._message(n), self.now, age=self.now - self.produced[n])

    def _poll_sender(self):
        while (datagram := self.sender.poll(self.now)) is not None:
            if (arrival := self.out.arrival(datagram, self.now, self._rngs[0])) is not None:
                self.at(arrival, lambda datagram=datagram: self._arrive(datagram))
        while self.sender.outcomes:
            seq, outcome = self.sender.outcomes.popleft()
            if outcome and seq in self._by_seq and self._by_seq[seq] not in self.delivered:
                raise Broken(f"message {self._by_seq[seq]} was confirmed, and not delivered")

    def _judge_packet(self, packet):
        if isinstance(packet, Packet):
            self.packets.append((self.now, packet))
            _, seq = self.sender.codec.split(packet.number)
            if packet.message is not None:
                self._by_seq[seq] = int.from_bytes(packet.message[:4])
            n = self._by_seq.get(seq - packet.span if packet.masks else seq)
            if n is not None and self.now > self._born[n] + self._deadline + 1e-6:
                raise Broken(f"message {n} was transmitted after its deadline")

    def _arrive(self, datagram):
        messages = self.receiver.messages
        self._consume()
        waiting = len(messages)
        self.receiver.receive(datagram, "sender", self.now)
        for index in range(waiting, len(messages)):
            n = int.from_bytes(messages[index].data[:4])
            if n in self._taken or messages[index].data != self._message(n):
                raise Broken(f"message {n} was delivered twice, or with wrong bytes")
            self._taken.add(n)
            self.delivered.setdefault(n, self.now)
        self.longest_queue = max(self.longest_queue, len(messages))
        self._poll_receiver()

    def _consume(self):
        messages = self.receiver.messages
        while messages and self.consumes and self._consumed_at + 1 / self.consumes <= self.now:
            messages.popleft()
            self._consumed_at += 1 / self.consumes
        if not (messages and self.consumes):
            self._consumed_at = self.now

    def _poll_receiver(self):
        while (answer := self.receiver.poll(self.now)) is not None:
            if (arrival := self.back.arrival(answer[0], self.now, self._rngs[1])) is not None:
                self.at(arrival, lambda datagram=answer[0]: self._return(datagram))

    def _return(self, datagram):
        if self.now < self._asleep_until:
            self.at(self._asleep_until, lambda: self._return(datagram))
        else:
            self.sender.receive(datagram, self.now)
            self._poll_sender()


def path(round_trip, out=0.0, back=0.0, outage=None):
    return Leg(round_trip / 2, out, outage), Leg(round_trip / 2, back, outage)
