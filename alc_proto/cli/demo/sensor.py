"""The demo's sensor scene. A *trial* is one scheme's sender, proxy and receiver, and a check on all three."""

import asyncio
from collections import deque
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from typing import Any

from alc_proto.aio.clock import clock
from alc_proto.aio.endpoint import core_of
from alc_proto.aio.proxy import REORDER_WAIT, Proxy
from alc_proto.aio.receiver import Receiver, listen
from alc_proto.aio.sender import Sender, connect
from alc_proto.cli.dashboard.probes import lap_of, set_tap
from alc_proto.cli.dashboard.story import STRIP, Answer, Fate, Row, Story
from alc_proto.cli.plumbing import runtime
from alc_proto.cli.plumbing.worth import finite
from alc_proto.config import ProxyConfig, ReceiverConfig, SenderConfig
from alc_proto.core.events import Message
from alc_proto.core.sender import SenderCore
from alc_proto.gateway.sources import reading
from alc_proto.sim import symbols
from alc_proto.wire.frames import Feedback, Packet

_LOOPBACK = "udp://127.0.0.1:0"
_PHASE = 0.15  # of an interval: how long after one tick the message for the next is made
_GRACE = 1.0  # seconds that the tail gets after Ctrl-C
_PATIENCE = 2.0  # seconds, beyond the link's delay, to wait for a datagram that the system may have dropped


class Ledger:
    """Makes the messages, and checks what is delivered against them. It keeps one bit for each."""

    def __init__(self, lap: int) -> None:
        self._lap = lap
        self._seen = bytearray()
        self.issued = self.wrong = self.repeated = 0

    def issue(self) -> bytes:
        if not self.issued % 8:
            self._seen.append(0)
        self.issued += 1
        return reading(self.issued - 1)

    def check(self, message: Message) -> int | None:
        """Which message this is, counting from 0, or None if it is wrong or repeated."""
        index = self.issued - 1 - (self.issued - 1 - message.seq) % self._lap
        if index < 0 or message.data != reading(index):
            self.wrong += 1
            return None
        byte, bit = divmod(index, 8)
        if self._seen[byte] >> bit & 1:
            self.repeated += 1
            return None
        self._seen[byte] |= 1 << bit
        return index


class Trial:
    """It sees both ends and the link, so its story is the whole truth."""

    def __init__(self, config: SenderConfig, sender: Sender, proxy: Proxy, receiver: Receiver) -> None:
        assert config.interval is not None
        self.config, self.sender, self.proxy, self.receiver = config, sender, proxy, receiver
        self.story = Story(lap_of(sender))
        self.ledger = Ledger(lap_of(sender))
        self.first_tries: deque[Fate] = deque(maxlen=STRIP)
        """What the link did to the packets that brought a new message."""
        link = proxy.config
        self._transit = link.delay + link.jitter + (REORDER_WAIT if link.reorder else 0.0)
        self._lifetime = config.window * config.interval + self._transit
        self._interval = config.interval
        self._first = 0  # the number of message 0
        self._decoding: Row | None = None
        # The proxy does not read datagrams, but it meets them in the order that they were sent.
        self._packets: deque[Row] = deque(maxlen=STRIP)
        self._answers: deque[Answer] = deque(maxlen=STRIP)
        set_tap(sender, self._at_sender)
        set_tap(receiver, self._at_receiver)
        proxy.observer = self._at_proxy

    async def run(self, messages: int, stop: asyncio.Event) -> None:
        """Send the messages and see them to their end. What `stop` cuts short stays pending."""
        checker = asyncio.create_task(self._check())
        try:
            await runtime.until(stop, self._send(messages))
            await runtime.until(stop, self._finish(), _GRACE)
        finally:
            await self.receiver.close()
            await checker
        if not stop.is_set():
            for number in list(self.story.pending):
                self.story.settle(number, Fate.FAILED, clock())
            self.story.counts[Fate.FAILED] += messages - self.story.decided  # the last never went out

    async def _send(self, messages: int) -> None:
        """Make one message a tick, as a sensor does, so that the sender has no source to hold back.

        Each is made early in the interval before its tick, or a busy machine would leave ticks empty.
        """
        core = core_of(self.sender)
        assert isinstance(core, SenderCore)
        make_at = clock()
        for _ in range(messages):
            while (seconds := make_at - clock()) > 0:  # uvloop's timers fire early
                await asyncio.sleep(seconds)
            make_at = max(core.next_due, clock()) + _PHASE * self._interval
            await self.sender.send(self.ledger.issue())

    async def _finish(self) -> None:
        await self.sender.close()
        give_up = clock() + self._transit + _PATIENCE
        while self._on_the_way() and clock() < give_up:
            await asyncio.sleep(0.01)

    def _on_the_way(self) -> bool:
        link, heard = self.proxy.stats, self.receiver.stats
        expected = self.sender.stats.packets - link.lost + link.duplicated
        return heard.packets + sum(heard.dropped.values()) < expected

    async def _check(self) -> None:
        async for message in self.receiver:
            if (index := self.ledger.check(message)) is not None:
                number = self._first + index
                self.story.settle(number, Fate.RECOVERED if message.recovered else Fate.ARRIVED, clock())
                if message.recovered and self._decoding:
                    self._decoding.recovered.append(number)

    def expire(self) -> None:
        """Give up the messages that can no longer come."""
        now, pending = clock(), self.story.pending
        while pending and pending[oldest := next(iter(pending))] + self._lifetime < now:
            self.story.settle(oldest, Fate.FAILED, now)

    def _at_sender(self, frame: Packet | Feedback) -> None:
        if isinstance(frame, Packet):
            story, row = self.story, Row.of(frame)
            story.rows.append(row)
            self._packets.append(row)
            if not frame.repeat:
                if story.end is None:
                    self._first = frame.number - story.label(frame.number)
                never_sent = frame.number - (story.end or frame.number)
                self.first_tries.extend([Fate.FAILED] * never_sent + [Fate.PENDING])
                story.begin(frame.number, clock())
                self.expire()

    def _at_proxy(self, datagram: bytes, is_feedback: bool, lost: bool) -> None:
        if is_feedback and self._answers:
            self._answers.popleft().lost = lost
        elif not is_feedback and self._packets:
            row = self._packets.popleft()
            if lost:
                row.arrived = False
            back = (self.story.end or 0) - row.seq
            if not row.repeat and back <= len(self.first_tries):
                self.first_tries[-back] = Fate.FAILED if lost else Fate.ARRIVED

    def _at_receiver(self, frame: Packet | Feedback) -> None:
        rows = self.story.rows
        named = (
            n
            for n, row in enumerate(reversed(rows), 1)
            if (row.seq, row.repeat) == (frame.number, frame.repeat)
        )
        back = next(named, 0)
        if isinstance(frame, Feedback):
            self._answers.append(answer := Answer.of(frame, frame.number))
            if frame.missed < back:
                rows[frame.missed - back].answer = answer
        else:
            self._decoding = rows[-back] if back else None
            if self._decoding:
                self._decoding.arrived = True

    @property
    def loss(self) -> float | None:
        """The share of packets that the link has lost, once there are any."""
        packets = self.sender.stats.packets
        return self.proxy.stats.lost / packets if packets else None

    def result(self) -> dict[str, Any]:
        counts, sent, lost = self.story.counts, self.sender.stats, self.proxy.stats.lost
        messages = self.story.decided
        return {
            "scheme": self.config.scheme,
            "messages": messages,
            "delivered": messages - counts[Fate.FAILED],
            "recovered": counts[Fate.RECOVERED],
            "failed": counts[Fate.FAILED],
            "dfr": counts[Fate.FAILED] / messages if messages else 0.0,
            "wrong": self.ledger.wrong,
            "repeated": self.ledger.repeated,
            "packets": sent.packets,
            "lost": lost,
            "bytes_per_packet": sent.bytes_sent / sent.packets if sent.packets else 0.0,
            "symbols_per_packet": symbols.per_packet(sent),
            "least_symbols": None if self.loss is None else finite(symbols.least(self.loss)),
        }


@asynccontextmanager
async def open_trial(
    sending: SenderConfig, link: ProxyConfig, receiving: ReceiverConfig
) -> AsyncIterator[Trial]:
    async with (
        listen(_LOOPBACK, receiving) as receiver,
        Proxy(_LOOPBACK, str(receiver.url), link) as proxy,
        connect(proxy.url, sending) as sender,
    ):
        yield Trial(sending, sender, proxy, receiver)
