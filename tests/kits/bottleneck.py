"""A flow over a link of finite rate, for tests of congestion: `trial(Case(0.9, loss=0.1)).in_time`."""

import math
from dataclasses import dataclass, field
from pathlib import Path

from alc_proto import ReceiverConfig, SenderConfig
from alc_proto.channels.capacity import ChangingRate, ConstantRate, MahimahiTrace
from alc_proto.channels.models import Bernoulli
from alc_proto.channels.outages import Outages
from alc_proto.channels.spec import parse_channel
from alc_proto.sim.flow import FlowTally, Source, run_alc, run_udp
from alc_proto.sim.link import NetworkPath, OneWayLink
from alc_proto.units import IP_AND_UDP


@dataclass(frozen=True)
class Case:
    """A loss is a share, or a channel as in `ge:0.05,0.5`. On the way out it comes after the queue."""

    load: float | None
    """The share of the link that plain UDP would take for a live source. None is a source that waits."""
    loss: float | str = 0.0
    back_loss: float | str = 0.0
    rate: float = 128_000
    """Bits a second."""
    queue: float = 0.25
    """Seconds at that rate."""
    delay: float = 0.025
    """Seconds each way."""
    size: int = 200
    deadline: float = 1.0
    seconds: float = 60.0
    dip: tuple[float, float, float] | None = None
    """From when, until when, and the share of the rate that is left. Datagrams wait in the queue."""
    outage: tuple[float, float] | None = None
    """From when, and until when, all datagrams are lost both ways."""
    max_datagram: int | None = None
    trace: Path | None = None
    """A Mahimahi file for the capacity. `rate` then only scales the load, the queue and the score."""
    reno: bool = False
    """Whether a Reno flow competes for the link."""
    seed: int = 1

    @property
    def byte_rate(self):
        return self.rate / 8

    def capacity(self):
        if self.trace:
            return MahimahiTrace.read(self.trace)
        if not self.dip:
            return ConstantRate(self.byte_rate)
        start, end, share = self.dip
        steps = {0: self.byte_rate} | {start: share * self.byte_rate, end: self.byte_rate}
        return ChangingRate(tuple(steps.items()))

    def path(self):
        capacity = self.capacity()
        return NetworkPath(
            channel=_channel(self.loss),
            feedback_channel=_channel(self.back_loss),
            delay=self.delay,
            capacity=capacity,
            queue_seconds=self.queue * self.byte_rate / capacity.nominal_rate,
            outages=self.outage and Outages(((self.outage[0], self.outage[1] - self.outage[0]),)),
            max_datagram=self.max_datagram,
            seed=self.seed,
        )

    def source(self):
        """A live one has jitter, and a whole number of messages, so that it is not in step with the link."""
        if self.load is None:
            return Source(size=self.size, seconds=self.seconds)
        messages = int(self.load * self.byte_rate * self.seconds / (self.size + IP_AND_UDP))
        gap = self.seconds / messages
        return Source(size=self.size, messages=messages, seconds=self.seconds, gap=gap, jitter=0.5)


def _channel(loss):
    return parse_channel(loss) if isinstance(loss, str) else Bernoulli(loss)


_SLOW = {"rate": 2400, "queue": 13.6, "deadline": 5, "seconds": 600}
_DEEP = {"queue": 2, "size": 300, "deadline": 0.5}
CASES = {
    "roomy": Case(0.5, 0.1),
    "snug": Case(0.7, 0.1),
    "tight": Case(0.9, 0.1),
    "over": Case(1.1),
    "over-lossy": Case(1.1, 0.1),
    "shallow": Case(0.9, 0.1, queue=0.05),
    "deep": Case(0.8, 0.02, rate=328_000, **_DEEP),
    "dip": Case(0.8, dip=(10, 15, 0.25)),
    "stall": Case(0.4, rate=656_000, dip=(4, 5, 0), **_DEEP),
    "slow": Case(0.5, size=100, **_SLOW),
    "small-mtu": Case(0.13, 0.02, rate=1_000_000, size=300, deadline=0.2, max_datagram=548),
    "beside-reno": Case(0.5, reno=True),
    "waits": Case(None),
    "waits-lossy": Case(None, 0.1),
    "waits-deep": Case(None, queue=2),
    "waits-slow": Case(None, size=40, **_SLOW),
    "waits-beside-reno": Case(None, reno=True),
}


class Reno:
    """A bulk transfer under NewReno, after RFC 9002, in segments of the case's size. No ACK is lost."""

    INITIAL_WINDOW, LEAST_WINDOW, REORDERING = 4, 2, 3  # segments
    LEAST_TIMEOUT = 1.0  # seconds, as in RFC 6298

    def __init__(self, case):
        self.case = case
        self.acknowledged = 0  # segments
        self._window, self._slow_start_until = self.INITIAL_WINDOW, math.inf
        self._in_flight = []  # numbers, in order
        self._sent = self._sent_before_recovery = 0

    def start(self, clock, link):
        self._clock, self._out, self._back = clock, link, OneWayLink(clock, self.case.delay)
        self._timeout = clock.timer(self._time_out)
        self._send()

    def _send(self):
        case, now = self.case, self._clock.now
        if now >= case.seconds:
            return
        while len(self._in_flight) + 1 <= self._window:
            self._in_flight.append(self._sent)
            self._out.send(case.size, self._back.send, 0, self._take_ack, self._sent)
            self._sent += 1
        longest_round_trip = case.queue + 2 * case.delay
        self._timeout.set(now + max(2 * longest_round_trip, self.LEAST_TIMEOUT))

    def _take_ack(self, number):
        self.acknowledged += 1
        self._window += 1 if self._window < self._slow_start_until else 1 / self._window
        lost = [other for other in self._in_flight if other <= number - self.REORDERING]
        self._in_flight = [other for other in self._in_flight[len(lost) :] if other != number]
        if lost and lost[-1] >= self._sent_before_recovery:
            self._enter_recovery()
        self._send()

    def _enter_recovery(self):
        self._window = self._slow_start_until = max(self._window / 2, self.LEAST_WINDOW)
        self._sent_before_recovery = self._sent

    def _time_out(self):
        self._enter_recovery()
        self._window, self._in_flight = 1, []
        self._send()


@dataclass(frozen=True)
class Score:
    """Shares run from 0 to 1. Those of the link are of its full rate, for the case's `seconds`."""

    in_time: float
    goodput: float
    """The share of the link that plain UDP would take for the messages that were in time."""
    sent: float
    """All that was sent, as a share of the link."""
    traffic: float
    """All that was sent, as a multiple of what plain UDP sends for the same messages."""
    queueing_delay: float
    """The median, in seconds."""
    reno: float
    """The share of the link that a Reno flow got."""
    tally: FlowTally = field(repr=False)


def trial(case, *, plain=False, **options):
    """The options configure the sender, beside the case's deadline.

    With `plain` it is plain UDP, which for a source that waits sends at exactly the link's rate.
    """
    path, source, reno = case.path(), case.source(), Reno(case)
    link, datagram = case.byte_rate * case.seconds, case.size + IP_AND_UDP
    others = reno.start if case.reno else None
    if plain:
        times = None if case.load else (n * datagram / case.byte_rate for n in range(int(link / datagram)))
        tally = run_udp(path, source, case.deadline, times=times, cross_traffic=others)
    else:
        configs = SenderConfig(deadline=case.deadline, **options), ReceiverConfig()
        tally = run_alc(path, source, *configs, cross_traffic=others)
    return Score(
        in_time=tally.in_time,
        goodput=tally.delivered_in_time * datagram / link,
        sent=tally.bytes_sent / link,
        traffic=tally.bytes_sent / (tally.messages * datagram),
        queueing_delay=tally.queueing_delay,
        reno=reno.acknowledged * datagram / link,
        tally=tally,
    )
