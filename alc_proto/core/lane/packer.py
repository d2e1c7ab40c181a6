"""Sizes: how long a message may be, and how many of the chosen repairs fit in a packet."""

from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass, replace

from alc_proto.coding.field import combine
from alc_proto.coding.vectors import coefficients
from alc_proto.config import SenderConfig
from alc_proto.core.path.send_path import SendPath
from alc_proto.errors import ConfigError, MessageSizeError
from alc_proto.wire.codec import LaneFormat
from alc_proto.wire.frames import Packet


@dataclass(slots=True)
class Draft:
    """A packet that has not gone yet."""

    packet: Packet
    message: bytes | None
    """The new message, even where it is deferred and so not in the packet."""
    size: int = 0
    live: Sequence[bytes] = ()
    """The symbols that its repairs are made from."""
    overflow: int = 0
    """Repairs that did not fit, and are owed a packet of their own."""
    shed: int = 0
    """Repairs left out, for want of airtime or of room on the link."""

    def can_shed(self) -> bool:
        """A packet keeps its message or, if it has none, one repair."""
        return len(self.packet.masks) > (1 if self.message is None else 0)


class Packer:
    """`blank` is a packet with the run's fixed fields; `repairs` is whether the scheme ever sends any."""

    def __init__(
        self, config: SenderConfig, codec: LaneFormat, path: SendPath, blank: Packet, repairs: bool
    ) -> None:
        transmitter, self._path_mtu = path.transmitter, path.mtu
        self._codec = codec
        self._exact = config.symbol_size
        self._blank = blank
        self._repairs = repairs
        self._transmitter = transmitter
        self._mtu = config.mtu
        self._empty_size = codec.packet_size(blank)
        smallest = config.symbol_size or 0
        transmitter.require("the smallest packet", self.plain_size(smallest), config.interval)
        transmitter.require("the smallest repair packet", self._worst_size(smallest))
        self.limit = transmitter.largest(config.mtu)
        """The most bytes in a packet."""
        self.max_message = bisect_right(range(self.limit + 1), self.limit, key=self._worst_size) - 1
        if self.max_message < smallest:
            raise ConfigError(
                f"the smallest packet has {self._worst_size(smallest)} bytes, but the MTU is {config.mtu}"
            )
        self.max_message = self._exact or self.max_message

    def keep_within(self, size: int) -> None:
        """For a packet that shares its datagram, or has only so much budget."""
        self.limit = size

    def plain_size(self, length: int) -> int:
        """Of a packet with a message of this length, and no repairs."""
        return self._empty_size if self._exact else self._empty_size + length

    def _worst_size(self, length: int) -> int:
        """A message must leave room to travel as a repair."""
        if not self._repairs:
            return self.plain_size(length)
        width, span = length + len(self._codec.marker), self._blank.window - 1
        return self._codec.packet_size(replace(self._blank, message=None, masks=[1], width=width, span=span))

    def check(self, length: int) -> None:
        if self._exact is not None and length != self._exact:
            raise MessageSizeError(f"a message of {length} bytes: the symbol size is exactly {self._exact}")
        if length > self.max_message:
            obstacle = self._transmitter.obstacle(self.limit + 1) if self.limit < self._mtu else None
            raise MessageSizeError(
                f"a message of {length} bytes is too large: at most {self.max_message} fit "
                f"({obstacle or f'the MTU is {self._mtu}'})"
            )

    def fill(self, draft: Draft, masks: Sequence[int]) -> int:
        """Give the packet these repairs in order, as far as they fit, and return how many did."""
        packet = draft.packet
        symbols, widths, widest = [], [0], 0
        for slot, mask in enumerate(masks):
            vector = coefficients(packet.coding, mask, packet.number, packet.repeat, slot)
            symbol, width = combine(draft.live, vector)
            symbols.append(symbol)
            widths.append(widest := width if width > widest else widest)
        packet.masks, packet.symbols, packet.width = masks, symbols, widest
        while (size := self._codec.packet_size(packet)) > self._limit_for(packet) and symbols:
            symbols.pop()
            packet.masks, packet.width = masks[: len(symbols)], widths[len(symbols)]
        draft.size = size
        return len(symbols)

    def _limit_for(self, packet: Packet) -> float:
        """The path's own limit is only inferred, so it never leaves a packet empty."""
        if self._path_mtu.limit < self.limit and len(packet.masks) > (packet.message is None):
            return self._path_mtu.limit
        return self.limit

    def shed(self, draft: Draft) -> None:
        """Leave out the last repair. A deferred message takes its slot back."""
        masks = draft.packet.masks
        draft.packet.message = draft.message
        draft.shed += len(masks) - self.fill(draft, masks[:-1])
