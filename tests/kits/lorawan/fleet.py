"""Nodes, a server and a gateway in lock-step, so that nothing depends on how fast the machine is.

In one round, each node that is due sends a frame. The server publishes those that it hears, and then an
uplink of the *marker*, a device that is not judged. Once the gateway has delivered that, it has seen the
whole round, and the server takes its answers. A *prompt* receive window opens after this and a *late* one
before, so a late answer waits for the next uplink that is heard.

The clock starts at the present and runs ahead of it. Uplinks of the past are a backlog.
"""

import asyncio
import json
import time
from abc import ABC, abstractmethod
from collections import deque
from contextlib import asynccontextmanager
from random import Random

from alc_proto import ReceiverConfig
from kits.cli_kit import PATIENCE
from kits.lorawan.bus import connected
from kits.lorawan.device import PythonDevice
from kits.lorawan.node import CompactNode, Faults, Node
from kits.lorawan.oracle import Oracle
from kits.lorawan.server import FPORT, Fate

DAY = 86_400.0
MARKER = "f" * 16
NO_FAULTS = Faults()
_FRESH = 10.0  # seconds for which an uplink may be answered
_WINDOW_AFTER = 1.0  # seconds from an uplink to its receive window


def plain_packet(number, reading, window):
    """A compact packet with one message and no other live, as docs/reference/protocol.md has it."""
    p = max((window - 1).bit_length(), 4)
    bits = 2 + (p + 6) + p
    return (number % (1 << p + 6) << p + -bits % 8).to_bytes((bits + 7) // 8) + reading


def receiver_config(config, **options):
    agreed = {name: getattr(config, name) for name in ("compact", "symbol_size", "interval", "window")}
    return ReceiverConfig(**agreed, **options)


class BaseFleet(ABC):
    """`late` is the chance that an answer misses its window, and `frp` that a downlink reaches its device."""

    def __init__(self, server, oracle, interval, *, late=0.0, frp=0.8, seed=0, backlog=0.0):
        """The clock starts `backlog` seconds ago."""
        self.server, self.oracle, self.interval = server, oracle, interval
        self.nodes: dict[str, Node] = {}
        self._late, self._frp, self._seed = late, frp, seed
        self._rng = Random(f"fleet {seed}")
        self._present = time.time()
        self.now = self._present + PATIENCE - backlog  # so that a slow start makes no backlog
        self._heard_at: dict[str, float] = {}
        self._recent = deque(maxlen=40)  # events that the broker may repeat
        self._marks = 0
        self._gateway = None
        server.register(MARKER)
        server.join(MARKER, self.now)

    @abstractmethod
    def _marker_payload(self, number):
        """One that any gateway delivers at once."""

    def _add(self, kind, *parts, **options):
        rng = Random(f"node {self._seed} {len(self.nodes)}")
        eui = f"70b3d57ed0{len(self.nodes) + 0xA00:06x}"
        start = self.now + rng.uniform(0.1, 0.9) * self.interval
        self.nodes[eui] = kind(eui, *parts, self.server, self.oracle, rng=rng, start=start, **options)
        return self.nodes[eui]

    @asynccontextmanager
    async def served_by(self, opening, port):
        """`opening` is one of the context managers in gateways.py, and `port` the broker's."""
        async with connected(port, self.server.commands) as self._bus, opening as self._gateway:
            self._answers = 0
            yield self._gateway
        self._gateway = None

    async def run(self, intervals, faults=NO_FAULTS):
        """`faults` are those of the server and the broker. Each node has its own.

        While no gateway serves the fleet, the server's events are lost.
        """
        for _ in range(intervals):
            end = self.now + self.interval
            while due := [node for node in self.nodes.values() if node.due < end]:
                await self._round(sorted(due, key=lambda node: node.due), faults)
            self.now = end

    async def _round(self, nodes, faults):
        prompt, is_heard = [], False
        for node in nodes:
            now = node.due
            if (frame := node.transmit()) is None:
                continue
            is_heard, self._heard_at[node.eui] = True, now
            self.server.uplink(node.eui, frame.counter, frame.port, frame.payload, now)
            if frame.port != FPORT:
                self.server.report_status(node.eui, now)
            if self._rng.random() < self._late:
                self._open_window(node, faults)
            else:
                prompt.append(node)
        if self._gateway is None:
            self._take_events()
        elif is_heard:
            await self._exchange(faults)
        for node in prompt:
            self._open_window(node, faults)

    def _open_window(self, node, faults):
        now = self._heard_at[node.eui] + _WINDOW_AFTER
        chances = faults.refused_downlink, faults.discarded_downlink
        [fate] = self._rng.choices((Fate.REFUSED, Fate.DISCARDED, Fate.SENT), (*chances, 1 - sum(chances)))
        is_received = self._rng.random() < self._frp
        if (item := self.server.window(node.eui, now, fate)) is None:
            return
        self.oracle.aired(node.eui, item, now)
        if is_received and item.port == FPORT:
            node.downlink(item.payload, now)

    async def _exchange(self, faults):
        """Publish the server's events, and take the gateway's deliveries and answers."""
        events = list(self._as_brokered(self._take_events(), faults))
        await self._bus.publish(events + self._mark())
        async with asyncio.timeout(PATIENCE):
            while (delivery := await self._gateway.delivery()).dev_eui != MARKER:
                self.oracle.delivered(delivery)
            await asyncio.sleep(0)  # the application has its messages before their answers go
            while self._answers < self._gateway.answers or not self._bus.inbox.empty():
                self._carry_out(self.server.parse(*await self._bus.inbox.get()))

    def _mark(self):
        self._marks += 1
        payload = self._marker_payload(self._marks)
        self.server.uplink(MARKER, self._marks, FPORT, payload, self.now + self._marks / 1000)
        return self._take_events()

    def _take_events(self):
        events, self.server.events = self.server.events, []
        return events

    def _carry_out(self, command):
        self._answers += 1
        if command.device.eui != MARKER:
            heard_at = self._heard_at[command.device.eui]
            deleted = self.server.apply(command, heard_at)
            self.oracle.queued(command.device, deleted, is_backlog=heard_at < self._present - _FRESH)

    def _as_brokered(self, events, faults):
        for topic, payload in events:
            if self._rng.random() < faults.malformed_event and topic.endswith("/up"):
                self.oracle.counts["malformed events"] += 1
                yield topic, _damaged(payload, self._rng)
            yield topic, payload
            self._recent.append((topic, payload))
            if self._rng.random() < faults.repeated_event:
                self.oracle.counts["repeated events"] += 1
                yield self._rng.choice((self._recent[-1], self._rng.choice(self._recent)))


class Fleet(BaseFleet):
    """Of the compact profile. `config` is the devices' SenderConfig."""

    def __init__(self, server, config, *, budget=(10, DAY), seed=0, **options):
        self.config = config
        oracle = Oracle(config.symbol_size, config.interval, budget, seed)
        super().__init__(server, oracle, config.interval, seed=seed, **options)

    def add(self, losses, faults=NO_FAULTS, device=None):
        device = device or PythonDevice(self.config)
        return self._add(CompactNode, device, self.config, losses=losses, faults=faults)

    def _marker_payload(self, number):
        size = self.config.symbol_size
        return plain_packet(number, number.to_bytes(8, "little").ljust(size)[:size], self.config.window)


def _damaged(payload, rng):
    """No longer an uplink event."""
    nulls = json.dumps(dict.fromkeys(json.loads(payload))).encode()
    return rng.choice(
        (payload[: rng.randrange(1, len(payload))], b"\xff" + payload, b"[]", b"{}", b"7", nulls)
    )
