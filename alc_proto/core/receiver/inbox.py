"""A run's messages: decoding them, delivering each once, and knowing which are missing."""

from collections.abc import Iterator

from alc_proto.coding.belief import expire
from alc_proto.coding.decoder import Decoder, Solved
from alc_proto.coding.field import INVERSE, scale, to_bytes
from alc_proto.coding.masks import is_single, oldest_position
from alc_proto.coding.vectors import PREFIX, coefficients
from alc_proto.core.receiver.checklist import Checklist
from alc_proto.errors import FrameError
from alc_proto.wire.codec import Codec
from alc_proto.wire.frames import Packet

_LATE = 16  # without an interval: symbols kept beyond the live ones, for the repairs of overtaken packets


class Inbox:
    __slots__ = ("_decoder", "_delivered", "_first")

    def __init__(self, oldest: int, history: int) -> None:
        self._decoder = Decoder(oldest)
        self._delivered = Checklist(oldest, history)
        self._first = oldest

    def take_in_order(self, packet: Packet, marker: bytes) -> bytes | None:
        """The usual case, quickly: the next message with nothing missing. Otherwise None, and no change."""
        decoder = self._decoder
        if packet.message is None or decoder.missing or packet.number != decoder.newest + 1:
            return None
        self._delivered.append(packet.number)
        decoder.append(packet.number - packet.span, packet.message + marker, _to_keep(packet))
        return packet.message

    def advance(self, packet: Packet) -> int:
        """Move the window to a run's newest packet, and return how many messages left it undelivered."""
        self._delivered.extend(packet.number)
        return self._decoder.advance(packet.oldest, packet.number, _to_keep(packet))

    def take(self, packet: Packet, codec: Codec) -> Iterator[tuple[int, bytes, bool]]:
        """Each message that the packet delivers for the first time, as (number, bytes, recovered)."""
        decoder, solved = self._decoder, []
        if packet.message is not None:
            if self._delivered.tick_off(packet.number):
                yield packet.number, packet.message, False
            solved = decoder.add_symbol(packet.number, packet.message + codec.marker)
        if packet.repeat and packet.is_resend:
            solved = self._resent(packet)
        elif packet.masks:
            oldest = packet.oldest
            missing = self._delivered.lacking(oldest, packet.number)
            for slot, mask in enumerate(packet.masks):
                if mask & missing:
                    vector = coefficients(packet.coding, mask, packet.number, packet.repeat, slot)
                    solved += decoder.add_repair(oldest, vector, packet.symbols[slot])
        for number, symbol in solved:
            message = codec.message_of(symbol)
            if message is None:
                raise FrameError("malformed", "repairs that decode to no message")
            if self._delivered.tick_off(number):
                yield number, message, True

    def _resent(self, packet: Packet) -> Solved:
        """A resend's one repair is its message times a coefficient, and so needs no window."""
        if self.has(packet.number):
            return []
        [factor] = coefficients(packet.coding, 1, packet.number, packet.repeat, 0)
        symbol = to_bytes(scale(packet.symbols[0], INVERSE[factor]))
        return [(packet.number, symbol), *self._decoder.add_symbol(packet.number, symbol)]

    def contradicts(self, packet: Packet, marker: bytes) -> bool:
        """Whether another message is known by this one's number."""
        known = self._decoder.symbol_of(packet.number)
        if known is None or packet.message is None:
            return False
        return known.rstrip(b"\0") != (packet.message + marker).rstrip(b"\0")

    def distrust_repairs(self) -> None:
        self._decoder.forget_equations()

    def has_expired(self, number: int) -> bool:
        """Whether `advance` has passed this message."""
        return self._first <= number < self._decoder.oldest

    def has(self, number: int) -> bool:
        """Whether a message that is still remembered was delivered."""
        return not self._delivered.lacking(number, number)

    def symbol_of(self, number: int) -> bytes | None:
        """If it is known and still kept. It may lack its zero padding."""
        return self._decoder.symbol_of(number)

    def has_uncoded(self, packet: Packet) -> bool:
        """Whether the message of each repair that holds just one was delivered."""
        missing = self._delivered.lacking(packet.oldest, packet.number)
        return not any(mask & missing for mask in packet.masks if is_single(mask))

    def lacks(self, start: int, packet: Packet) -> tuple[int, int, int]:
        """Feedback's pending, β and need mask, for the messages from `start` to the packet's own."""
        missing = self._delivered.lacking(start, packet.number)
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


def _to_keep(packet: Packet) -> int:
    """How many symbols the decoder holds. A window that has grown may be mostly unused."""
    keep = packet.span + _LATE
    return keep if keep < packet.window and not packet.periodic else packet.window
