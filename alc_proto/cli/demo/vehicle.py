"""The demo's vehicle scene: the same messages go by plain UDP and on a connection, over the same losses.

The two send different packets, so loss is a function of time here, and not of a packet's number.
All times are seconds since the scene began, by the loop's clock.
"""

import asyncio
import math
from collections import Counter, deque
from collections.abc import Callable, Hashable
from contextlib import AsyncExitStack
from dataclasses import asdict, dataclass
from random import Random
from typing import Any

from alc_proto.aio.connection import Connection
from alc_proto.aio.dialler import dial
from alc_proto.aio.server import serve
from alc_proto.cli.dashboard.story import Fate
from alc_proto.cli.plumbing import runtime
from alc_proto.config import ConnectionConfig, Lane
from alc_proto.links.base import Link
from alc_proto.links.udp import UdpClient, UdpListener
from alc_proto.units import IP_AND_UDP

Path = tuple[Link, Callable[[], Link]]
"""The base's link, and what makes the vehicle's once that is open."""


@dataclass(frozen=True)
class Phase:
    name: str
    ticks: int
    loss: float


TICK = 0.25  # seconds between two messages of a steady lane
SLOTS_PER_TICK = 10
SLOT = TICK / SLOTS_PER_TICK
DELAY = 0.04  # seconds, each way
DEADLINE = 1.0  # seconds that a position has to arrive
PHASES = (
    Phase("good", 14, 0.02),
    Phase("heavy loss", 26, 0.4),
    Phase("outage", 8, 1.0),
    Phase("good", 16, 0.02),
)
PHASE_OF_TICK = [phase for phase in PHASES for _ in range(phase.ticks)]
TICKS = len(PHASE_OF_TICK)

LANES = {
    "alarm": Lane(reliable=True, priority=1),
    "position": Lane(deadline=DEADLINE, latest=True),
    "log": Lane(reliable=True, ordered=True, priority=-1),
}
SCHEDULE = {"position": range(TICKS), "alarm": range(2, TICKS, 6), "log": range(TICKS)}
"""The ticks in which each lane sends."""

_SLOTS_BETWEEN_LANES = 3  # so that one bad slot does not take a message of each lane
_TAIL = 10.0  # the most seconds to wait for pending messages after the last is sent
_GRACE = 3.0  # the same after Ctrl-C: longer than the outage
_CLOSE_TIMEOUT = 1.0  # seconds


def payload(lane: str, number: int) -> bytes:
    """It names its lane and number, so plain UDP needs no header of its own."""
    text = {
        "alarm": f"motor {number % 4} is too hot",
        "position": f"{48.14 + number / 1e4:.4f}N {11.58 + number / 5e3:.4f}E",
        "log": f"battery {90 - number / 10:.1f}%, speed {20 + number % 7} km/h, all sensors read",
    }[lane]
    return f"{lane} {number} {text}".encode()


class Losses:
    """One direction's slots, each drawn good or bad in advance. After the last phase, its loss goes on."""

    def __init__(self, seed: int, direction: str) -> None:
        rng = Random(f"{seed} {direction}")
        phases = PHASE_OF_TICK + [PHASES[-1]] * round(_TAIL / TICK)
        self._bad = [rng.random() < phase.loss for phase in phases for _ in range(SLOTS_PER_TICK)]

    def is_bad(self, now: float) -> bool:
        slot = int(now / SLOT)
        return slot < len(self._bad) and self._bad[slot]

    def share(self, tick: int) -> float:
        """The share of a tick's slots that are bad."""
        return sum(self._bad[tick * SLOTS_PER_TICK : (tick + 1) * SLOTS_PER_TICK]) / SLOTS_PER_TICK


@dataclass
class Traffic:
    """What one end has sent, whether it arrived or not."""

    datagrams: int = 0
    lost: int = 0
    bytes: int = 0


class _ImpairedLink(Link):
    """Drops what is sent in a bad slot, and delays the rest."""

    is_duplex = True

    def __init__(self, link: Link, losses: Losses, traffic: Traffic, now: Callable[[], float]) -> None:
        self._link, self._losses, self._traffic, self._now = link, losses, traffic, now
        self._delayed: deque[tuple[bytes, Hashable]] = deque()

    async def open(self, receive: Callable[[bytes, Hashable], None]) -> None:
        await self._link.open(receive)

    def send(self, datagram: bytes, address: Hashable = None) -> None:
        self._traffic.datagrams += 1
        self._traffic.bytes += len(datagram) + IP_AND_UDP
        if self._losses.is_bad(self._now()):
            self._traffic.lost += 1
        else:
            self._delayed.append((datagram, address))
            asyncio.get_running_loop().call_later(DELAY, self._send_oldest)

    def _send_oldest(self) -> None:
        """Timers that are due at one instant keep no order, so none has a datagram of its own."""
        if self._delayed:
            self._link.send(*self._delayed.popleft())

    async def close(self) -> None:
        self._delayed.clear()
        await self._link.close()


class LaneRecord:
    """When each message of one lane was sent and delivered, by one transport."""

    def __init__(self, *, is_reliable: bool) -> None:
        self._is_reliable = is_reliable
        self.sent: list[float] = []
        self.delivered: dict[int, float] = {}
        """By number, in the order of delivery."""
        self.recovered: set[int] = set()

    def fates(self, now: float) -> list[Fate]:
        """Unless it is reliable, a message has failed after `DEADLINE`, or once a newer one has come."""
        newest = max(self.delivered, default=-1)

        def fate(number: int) -> Fate:
            if number in self.delivered:
                return Fate.RECOVERED if number in self.recovered else Fate.ARRIVED
            if self._is_reliable:
                return Fate.FAILED if now >= TICKS * TICK + _TAIL else Fate.PENDING
            return Fate.FAILED if number < newest or now > self.sent[number] + DEADLINE else Fate.PENDING

        return [fate(number) for number in range(len(self.sent))]

    def ages(self, now: float) -> dict[str, float | None]:
        """How old the base's newest message has been. Until one arrives, it is as old as the first sent."""
        if not self.sent or now <= self.sent[0]:
            return {"mean_age": None, "worst_age": None}
        since = newest = self.sent[0]
        integral = worst = 0.0
        for number, delivered in [*self.delivered.items(), (0, now)]:
            until = min(delivered, now)
            integral += (until - since) * ((since + until) / 2 - newest)
            worst = max(worst, until - newest)
            since, newest = until, max(newest, self.sent[number])
        return {"mean_age": integral / (now - self.sent[0]), "worst_age": worst}

    def result(self, now: float) -> dict[str, Any]:
        fates = self.fates(now)
        delays = [delivered - self.sent[number] for number, delivered in self.delivered.items()]
        return {
            "sent": len(fates),
            "delivered": len(self.delivered),
            "recovered": len(self.recovered),
            "failed": fates.count(Fate.FAILED),
            "pending": fates.count(Fate.PENDING),
            "worst_delay": max(delays, default=None),
        }


class Transport:
    """What plain UDP or the connection has sent and delivered. It checks each delivery."""

    def __init__(self, *, has_lanes: bool) -> None:
        self._has_lanes = has_lanes
        self.lanes = {
            name: LaneRecord(is_reliable=has_lanes and lane.reliable) for name, lane in LANES.items()
        }
        self.out, self.back = Traffic(), Traffic()
        self.faults = {"wrong": 0, "repeated": 0, "out_of_order": 0}
        self._named: dict[bytes, tuple[str, int]] = {}

    def issue(self, lane: str, now: float) -> bytes:
        sent = self.lanes[lane].sent
        data = payload(lane, len(sent))
        self._named[data] = lane, len(sent)
        sent.append(now)
        return data

    def check(self, data: bytes, now: float, lane: str | None = None, recovered: bool = False) -> None:
        """Only a connection says which `lane` a message came on, and only a connection promises an order."""
        name, number = self._named.get(data, ("", 0))
        if not name or (self._has_lanes and lane != name):
            self.faults["wrong"] += 1
            return
        record = self.lanes[name]
        if number in record.delivered:
            self.faults["repeated"] += 1
            return
        newest = max(record.delivered, default=-1)
        if self._has_lanes and (
            (LANES[name].ordered and number != newest + 1) or (LANES[name].latest and number < newest)
        ):
            self.faults["out_of_order"] += 1
        record.delivered[number] = now
        if recovered:
            record.recovered.add(number)


def loopback() -> Path:
    base = UdpListener("udp://127.0.0.1:0")
    return base, lambda: UdpClient(base.url)


class Scene:
    """Make it on the loop that runs it."""

    def __init__(self, seed: int) -> None:
        self.seed = seed
        self.losses_out, self.losses_back = Losses(seed, "out"), Losses(seed, "back")
        self.udp, self.alc = Transport(has_lanes=False), Transport(has_lanes=True)
        self._clock = asyncio.get_running_loop().time
        self._began: float | None = None
        self._sent_until = self._ended = math.inf

    def now(self) -> float:
        """It stands still before the scene has begun, and once it has ended."""
        if self._ended < math.inf:
            return self._ended
        return 0.0 if self._began is None else self._clock() - self._began

    def elapsed(self) -> float:
        """The same, but it stands still once the vehicle has stopped sending."""
        return min(self.now(), self._sent_until)

    async def run(self, stop: asyncio.Event, new_path: Callable[[], Path] = loopback) -> None:
        """Send the messages and see them to their end. What `stop` cuts short stays pending."""
        config = ConnectionConfig(lanes=LANES, close_timeout=_CLOSE_TIMEOUT)
        async with AsyncExitStack() as stack:
            base, make_vehicle = self._impaired(new_path(), self.udp)
            await base.open(lambda datagram, _: self.udp.check(datagram, self.now()))
            stack.push_async_callback(base.close)
            plain = make_vehicle()
            await plain.open(lambda datagram, _: None)
            stack.push_async_callback(plain.close)

            base, make_vehicle = self._impaired(new_path(), self.alc)
            await stack.enter_async_context(serve(self._receive, base))
            connection = await stack.enter_async_context(dial(make_vehicle(), config))

            self._began = self._clock()
            await runtime.until(stop, self._send(plain, connection))
            self._sent_until = self.now()
            await runtime.until(stop, self._settle(), _GRACE)
        self._ended = self.now()

    def _impaired(self, path: Path, transport: Transport) -> Path:
        base, make_vehicle = path
        return (
            _ImpairedLink(base, self.losses_back, transport.back, self.now),
            lambda: _ImpairedLink(make_vehicle(), self.losses_out, transport.out, self.now),
        )

    async def _send(self, plain: Link, connection: Connection) -> None:
        """Each message goes in the middle of a slot, so a timer that is a little off changes no loss."""
        for tick in range(TICKS):
            for index, (lane, ticks) in enumerate(SCHEDULE.items()):
                if tick in ticks:
                    slot = tick * SLOTS_PER_TICK + index * _SLOTS_BETWEEN_LANES
                    await asyncio.sleep((slot + 0.5) * SLOT - self.now())
                    plain.send(self.udp.issue(lane, self.now()))
                    connection.offer(self.alc.issue(lane, self.now()), lane)
        await asyncio.sleep(TICKS * TICK - self.now())

    async def _receive(self, connection: Connection) -> None:
        async for message in connection:
            self.alc.check(message.data, self.now(), message.lane, message.recovered)

    async def _settle(self) -> None:
        records = [*self.udp.lanes.values(), *self.alc.lanes.values()]
        while any(Fate.PENDING in record.fates(self.now()) for record in records):
            await asyncio.sleep(SLOT)

    def result(self) -> dict[str, Any]:
        return {
            "scene": "vehicle",
            "seed": self.seed,
            "seconds": self.elapsed(),
            "udp": self._result_of(self.udp),
            "alc": self._result_of(self.alc),
        }

    def _result_of(self, transport: Transport) -> dict[str, Any]:
        lanes = {name: record.result(self.now()) for name, record in transport.lanes.items()}
        lanes["position"] |= transport.lanes["position"].ages(self.elapsed())
        return lanes | {"out": asdict(transport.out), "back": asdict(transport.back)} | transport.faults

    @property
    def faults(self) -> Counter[str]:
        """The deliveries of both transports that failed the check, by kind."""
        return Counter(self.udp.faults) + Counter(self.alc.faults)
