"""What every receiving lane does: it decodes messages, each once, and knows which are missing."""

from abc import ABC, abstractmethod
from collections.abc import Iterator

from alc_proto.coding.belief import expire
from alc_proto.coding.decoder import Decoder, Solved
from alc_proto.coding.field import INVERSE, scale, to_bytes
from alc_proto.coding.masks import is_single, oldest_position
from alc_proto.coding.vectors import PREFIX, coefficients
from alc_proto.core.lane.arrivals import Arrivals, Checklist
from alc_proto.drops import Drop
from alc_proto.errors import FrameError
from alc_proto.wire.codec import LaneFormat
from alc_proto.wire.frames import Feedback, Packet, start_of

_LATE = 16  # Without an interval, this many expired symbols are kept for the repairs of overtaken packets.


class DecodingLane(ABC):
    """Each packet goes to `arrivals.admit`, and then to `decode`. A subclass says where the messages go."""

    __slots__ = ("_codec", "_decoder", "_first", "_undelivered", "arrivals")

    def __init__(self, first: Packet, now: float, codec: LaneFormat) -> None:
        self.arrivals = Arrivals(first, now)
        self._first = first.oldest
        self._decoder = Decoder(first.oldest)
        self._undelivered = Checklist(first.oldest, self.arrivals.history)
        self._codec = codec

    @abstractmethod
    def _hand_over(self, number: int, data: bytes, recovered: bool) -> None:
        """Take a message that has not come before."""

    def count_expired(self, count: int) -> None:  # noqa: B027
        """So many have left the window undelivered. A negative count takes back those that came after all."""

    # Packets in.

    def decode(self, packet: Packet, is_newest: bool) -> None:
        """Hand over the messages that the packet reveals."""
        decoder, number, data = self._decoder, packet.number, packet.message
        oldest = number - packet.span
        if data is not None and not decoder.missing and number == decoder.newest + 1:
            # This is the usual case, and needs no decoding: the next message, with nothing missing.
            decoder.append(oldest, data + self._codec.marker, _to_keep(packet))
            self._hand_over(number, data, False)
        else:
            if is_newest:
                self._undelivered.add(decoder.newest + 1, number)
                self.count_expired(decoder.advance(oldest, number, _to_keep(packet)))
            for each, data, recovered in self._reveal(packet):
                self._hand_over(each, data, recovered)
                if packet.is_resend and self._first <= each < decoder.oldest:  # It was counted too soon.
                    self.count_expired(-1)

    def _reveal(self, packet: Packet) -> Iterator[tuple[int, bytes, bool]]:
        """Each message that the packet delivers for the first time, as (number, bytes, recovered)."""
        decoder, solved = self._decoder, []
        if packet.message is not None:
            if self._undelivered.tick_off(packet.number):
                yield packet.number, packet.message, False
            solved = decoder.add_symbol(packet.number, packet.message + self._codec.marker)
        if packet.repeat and packet.is_resend:
            solved = self._resent(packet)
        elif packet.masks:
            oldest = packet.oldest
            missing = self._undelivered.lacking(oldest, packet.number)
            for slot, mask in enumerate(packet.masks):
                if mask & missing:
                    vector = coefficients(packet.coding, mask, packet.number, packet.repeat, slot)
                    solved += decoder.add_repair(oldest, vector, packet.symbols[slot])
        for number, symbol in solved:
            data = self._codec.message_of(symbol)
            if data is None:
                raise FrameError(Drop.MALFORMED, "repairs that decode to no message")
            if self._undelivered.tick_off(number):
                yield number, data, True

    def _resent(self, packet: Packet) -> Solved:
        """A resend's one repair is its message times a coefficient, and so needs no window."""
        if self.has(packet.number):
            return []
        [factor] = coefficients(packet.coding, 1, packet.number, packet.repeat, 0)
        symbol = to_bytes(scale(packet.symbols[0], INVERSE[factor]))
        return [(packet.number, symbol), *self._decoder.add_symbol(packet.number, symbol)]

    # What has come, and what is missing.

    def has(self, number: int) -> bool:
        """Whether a message that is still remembered was delivered."""
        return not self._undelivered.lacking(number, number)

    def symbol_of(self, number: int) -> bytes | None:
        """If it is known and still kept. It may lack its zero padding."""
        return self._decoder.symbol_of(number)

    def has_uncoded(self, packet: Packet) -> bool:
        """Whether the message of each repair that holds just one was delivered."""
        missing = self._undelivered.lacking(packet.oldest, packet.number)
        return not any(mask & missing for mask in packet.masks if is_single(mask))

    def feedback(self, packet: Packet, missed: int, loss: int, receiver_id: int) -> Feedback:
        """The paper's u and β, and the needs, `missed` ticks after this packet."""
        number, pending, beta, need = packet.number, 0, 0, 0
        start = number - packet.span
        if packet.periodic:
            start = start_of(number, packet.span, packet.window, True, missed)
        if missing := self._undelivered.lacking(start, number):
            u = start + oldest_position(missing)
            pending, beta = number + 1 - u, missing.bit_count()
            if packet.coding is PREFIX:
                need = self._needed(u, missing >> u - start)
        return Feedback(
            packet.sender_id, number, packet.repeat, missed, pending, beta, need, loss, receiver_id
        )

    def _needed(self, u: int, missing: int) -> int:
        """Of the missing messages from u on, those that no equation covers once all before u are given up."""
        decoder, need = self._decoder, 0
        if u >= decoder.oldest:
            _, need = expire(decoder.missing, decoder.need(), u - decoder.oldest)
        return need & missing | 1  # u itself is always needed.


def _to_keep(packet: Packet) -> int:
    """How many symbols the decoder holds. A window that has grown may be mostly unused."""
    keep = packet.span + _LATE
    return keep if keep < packet.window and not packet.periodic else packet.window
