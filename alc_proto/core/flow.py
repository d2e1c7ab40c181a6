"""One run of one sender, as its receiver knows it."""

import math
from collections.abc import Hashable

from alc_proto.coding.belief import expire
from alc_proto.coding.decoder import Decoder, Solved
from alc_proto.coding.loss import LossMeter
from alc_proto.coding.vectors import PREFIX, coefficients
from alc_proto.errors import FrameError
from alc_proto.wire.frames import Feedback, Packet, first_counted

HISTORY = 1024
"""How many of a run's latest messages are remembered as delivered or not. Older packets are dropped."""

_NEWEST = HISTORY - 1
_NEWEST_BIT = 1 << _NEWEST
_GAPS = 9  # arrival gaps whose median is the learned interval


class Flow:
    """In `_delivered` and `_seen`, the top bit is the newest message."""

    __slots__ = (
        "_delivered", "_gaps", "_last_repair_only", "_seen", "address", "credit", "decoder", "delivered",
        "expired", "heard_at", "key", "last", "loss", "missed", "nack_at", "recovered", "timer_at", "tokens",
        "told_clean", "unanswered", "withheld",
    )  # fmt: skip

    def __init__(self, key: Hashable, packet: Packet, now: float) -> None:
        oldest = packet.seq - packet.span
        self.key = key
        self.last = Packet(
            packet.sender_id, oldest - 1, 0, 0, packet.window, packet.periodic, packet.coding, None
        )
        """The header of the newest packet."""
        self.decoder = Decoder(oldest)
        self.loss = LossMeter()
        self.heard_at = now
        self.delivered = self.recovered = self.expired = 0
        self.withheld = oldest - HISTORY
        """Messages before this one may have been delivered by a forgotten flow, and are not again."""
        self._delivered = self._seen = 0
        self._last_repair_only = (oldest - HISTORY, 0)
        self._gaps: list[float] = []

        self.address: Hashable = None
        self.credit = -1  # bytes that may still be sent to `address`; negative before the first packet
        self.missed = 0  # ticks since `last`
        self.nack_at = math.inf
        self.timer_at = math.inf  # its entry in the receiver's timer heap
        self.tokens = 0.0
        self.unanswered: float | None = None  # tokens earned since its last feedback, if it has had any
        self.told_clean = False

    def admit(self, packet: Packet, now: float) -> int:
        """Refuse a repeated packet. Return how many ticks it is past `last`: 0 if it was overtaken."""
        last, seq = self.last, packet.seq
        if (
            packet.window != last.window
            or packet.periodic != last.periodic
            or packet.coding is not last.coding
        ):
            raise FrameError("malformed", "options that changed within a run")
        ahead = seq - last.seq
        if ahead > 0:
            self._delivered >>= ahead
            self._seen >>= ahead
        elif packet.span - ahead >= HISTORY:
            raise FrameError("stale")
        if packet.repeat:
            if (seq, packet.repeat) <= self._last_repair_only:
                raise FrameError("duplicate")
            self._last_repair_only = seq, packet.repeat
        else:
            bit = _NEWEST_BIT if ahead >= 0 else _NEWEST_BIT >> -ahead
            if self._seen & bit:
                raise FrameError("duplicate")
            self._seen |= bit
        ticks = ahead + packet.repeat if ahead > 0 else packet.repeat - last.repeat if ahead == 0 else 0
        if ticks <= 0:
            return 0
        if packet.periodic and self.decoder.newest >= self.decoder.oldest:
            self._gaps.append((now - self.heard_at) / ticks)
            if len(self._gaps) > _GAPS:
                del self._gaps[0]
        if ticks > packet.window:
            ticks = packet.window
        self.loss.arrived(ticks - 1)
        self.expired += self.decoder.advance(seq - packet.span, seq, packet.window)
        last.seq, last.repeat, last.span = seq, packet.repeat, packet.span
        self.heard_at, self.missed = now, 0
        return ticks

    def decode(self, packet: Packet, marker: bytes) -> Solved:
        """The symbols that an admitted packet reveals, its own aside. Some may be delivered already."""
        decoder = self.decoder
        solved = [] if packet.message is None else decoder.add_symbol(packet.seq, packet.message + marker)
        if packet.masks:
            oldest = packet.seq - packet.span
            missing = ~(self._delivered >> _NEWEST - self.last.seq + oldest)
            for slot, mask in enumerate(packet.masks):
                if mask & missing:
                    vector = coefficients(packet.coding, mask, packet.seq, packet.repeat, slot)
                    solved += decoder.add_repair(oldest, vector, packet.symbols[slot])
        return solved

    def claim(self, seq: int) -> bool:
        """Mark a message as delivered, and return whether it was not before."""
        bit = _NEWEST_BIT if seq == self.last.seq else _NEWEST_BIT >> self.last.seq - seq
        if self._delivered & bit:
            return False
        self._delivered |= bit
        return True

    def has(self, oldest: int, mask: int) -> bool:
        return not mask & ~self._delivered >> _NEWEST - self.last.seq + oldest

    def interval(self) -> float | None:
        return sorted(self._gaps)[(len(self._gaps) - 1) // 2] if self._gaps else None

    def report(self, packet: Packet, missed: int, receiver_id: int, rationed: bool) -> Feedback:
        """Feedback `missed` ticks after a packet that arrived."""
        start = first_counted(packet.seq, packet.span, packet.window, packet.periodic, missed)
        missing = ~(self._delivered >> _NEWEST - self.last.seq + start) & (1 << packet.seq + 1 - start) - 1
        pending = need = 0
        if missing:
            skipped = (missing & -missing).bit_length() - 1
            u = start + skipped
            pending = packet.seq + 1 - u
            if packet.coding is PREFIX:
                decoder = self.decoder
                if u >= decoder.oldest:
                    need = expire(decoder.missing, decoder.need(), u - decoder.oldest)[1]
                need = need & missing >> skipped | 1
        loss = self.loss.level(rationed)
        return Feedback(
            packet.sender_id,
            packet.seq,
            packet.repeat,
            missed,
            pending,
            missing.bit_count(),
            need,
            loss,
            receiver_id,
        )
