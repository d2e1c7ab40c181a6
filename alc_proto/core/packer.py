"""Fills a packet with the repairs that a scheme chose, as far as they fit."""

from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import replace

from alc_proto.coding.field import combine
from alc_proto.coding.vectors import coefficients
from alc_proto.config import SenderConfig
from alc_proto.core.ration import Ration
from alc_proto.errors import ConfigError, MessageSizeError
from alc_proto.wire.codec import Codec
from alc_proto.wire.frames import Packet


class Packer:
    """`blank` is a packet with the run's fixed fields; `repairs` is whether the scheme ever sends any."""

    def __init__(
        self, config: SenderConfig, codec: Codec, ration: Ration | None, blank: Packet, repairs: bool
    ) -> None:
        self._codec = codec
        self._exact = config.symbol_size
        self._blank = blank
        self._repairs = repairs
        self._ration = ration
        self._mtu = self.limit = config.mtu
        smallest = config.symbol_size or 0
        if ration:
            ration.require("the smallest packet", self.plain_size(smallest), config.interval)
            ration.require("the smallest repair packet", self._worst_size(smallest))
            self.limit = ration.largest(config.mtu)
        self.max_message = bisect_right(range(self.limit + 1), self.limit, key=self._worst_size) - 1
        if self.max_message < smallest:
            raise ConfigError(
                f"the smallest packet has {self._worst_size(smallest)} bytes, but the MTU is {config.mtu}"
            )
        self.max_message = self._exact or self.max_message

    def plain_size(self, length: int) -> int:
        return self._codec.packet_size(replace(self._blank, message=bytes(length)))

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
            limit = f"the MTU is {self._mtu}"
            if self._ration and self.limit < self._mtu:
                limit = self._ration.obstacle(self.limit + 1) or limit
            raise MessageSizeError(
                f"a message of {length} bytes is too large: at most {self.max_message} fit ({limit})"
            )

    def fill(self, packet: Packet, masks: Sequence[int], live: list[bytes], limit: int) -> int:
        """Add repairs in order while the packet stays within `limit` bytes, and return its size."""
        symbols, widths, widest = [], [0], 0
        for slot, mask in enumerate(masks):
            symbol, width = combine(live, coefficients(packet.coding, mask, packet.seq, packet.repeat, slot))
            symbols.append(symbol)
            widths.append(widest := width if width > widest else widest)
        packet.masks, packet.symbols, packet.width = masks, symbols, widest
        while (size := self._codec.packet_size(packet)) > limit and symbols:
            symbols.pop()
            packet.masks, packet.width = masks[: len(symbols)], widths[len(symbols)]
        return size
