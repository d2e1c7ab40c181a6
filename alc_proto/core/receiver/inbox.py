"""A run's messages: decoding them, delivering each once, and knowing which are missing."""

from collections.abc import Iterator

from alc_proto.coding.belief import expire
from alc_proto.coding.decoder import Decoder
from alc_proto.coding.masks import below, is_single, oldest_position
from alc_proto.coding.vectors import PREFIX, coefficients
from alc_proto.core.receiver.arrivals import HISTORY
from alc_proto.errors import FrameError
from alc_proto.wire.codec import Codec
from alc_proto.wire.frames import Packet

_NEWEST = HISTORY - 1
_NEWEST_BIT = 1 << _NEWEST


class Inbox:
    __slots__ = ("_decoder", "_delivered")

    def __init__(self, oldest: int) -> None:
        self._decoder = Decoder(oldest)
        self._delivered = 0  # the last HISTORY messages; the top bit is the decoder's newest

    def advance(self, packet: Packet) -> int:
        """Move the window to a run's newest packet, and return how many messages left it undelivered."""
        self._delivered >>= packet.number - self._decoder.newest
        return self._decoder.advance(packet.number - packet.span, packet.number, packet.window)

    def take(self, packet: Packet, codec: Codec) -> Iterator[tuple[int, bytes, bool]]:
        """Each message that the packet delivers for the first time, as (number, bytes, recovered)."""
        decoder, solved = self._decoder, []
        if packet.message is not None:
            if self._claim(packet.number):
                yield packet.number, packet.message, False
            solved = decoder.add_symbol(packet.number, packet.message + codec.marker)
        if packet.masks:
            oldest = packet.oldest
            missing = self._undelivered(oldest, packet.number)
            for slot, mask in enumerate(packet.masks):
                if mask & missing:
                    vector = coefficients(packet.coding, mask, packet.number, packet.repeat, slot)
                    solved += decoder.add_repair(oldest, vector, packet.symbols[slot])
        for number, symbol in solved:
            message = codec.message_of(symbol)
            if message is None:
                raise FrameError("malformed", "repairs that decode to no message")
            if self._claim(number):
                yield number, message, True

    def has(self, number: int) -> bool:
        """Whether one of the last HISTORY messages was delivered."""
        return not self._undelivered(number, number)

    def has_uncoded(self, packet: Packet) -> bool:
        """Whether the message of each repair that holds just one was delivered."""
        missing = self._undelivered(packet.oldest, packet.number)
        return not any(mask & missing for mask in packet.masks if is_single(mask))

    def lacks(self, start: int, packet: Packet) -> tuple[int, int, int]:
        """Feedback's pending, β and need mask, for the messages from `start` to the packet's own."""
        missing = self._undelivered(start, packet.number)
        if not missing:
            return 0, 0, 0
        u = start + oldest_position(missing)
        need = self._needed(u, missing >> u - start) if packet.coding is PREFIX else 0
        return packet.number + 1 - u, missing.bit_count(), need

    def _needed(self, u: int, missing: int) -> int:
        """Of the missing messages from u on, those that no equation covers once all before u are given up."""
        decoder, need = self._decoder, 0
        if u >= decoder.oldest:
            _, need = expire(decoder.missing, decoder.need(), u - decoder.oldest)
        return need & missing | 1  # u itself is always needed

    def _undelivered(self, first: int, last: int) -> int:
        """Of the messages from `first` to `last`; bit 0 is `first`."""
        delivered = self._delivered >> _NEWEST - (self._decoder.newest - first)
        return ~delivered & below(last + 1 - first)

    def _claim(self, number: int) -> bool:
        """Mark a message as delivered, and return whether it was not before."""
        bit = _NEWEST_BIT >> self._decoder.newest - number
        if self._delivered & bit:
            return False
        self._delivered |= bit
        return True
