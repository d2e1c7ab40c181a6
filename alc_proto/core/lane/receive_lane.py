"""The receiving end of a sender's run: it puts each decoded message in the receiver's queue."""

from collections.abc import Callable

from alc_proto.core.events import Message, quick_message
from alc_proto.core.lane.decoding import DecodingLane
from alc_proto.core.lane.delivery import Credit, DeliveryQueue, Unconfirmed
from alc_proto.core.stats import ReceiverStats
from alc_proto.drops import Drop
from alc_proto.errors import FrameError
from alc_proto.wire.codec import Codec
from alc_proto.wire.frames import Feedback, Packet

MessageMaker = Callable[[int, bytes, bool], Message | None]
"""Makes a message of its number, its bytes and whether it was recovered. None withholds it."""


class ReceiveLane(DecodingLane):
    """One run of one sender. Each packet goes to `arrivals.admit`, and then to `deliver`."""

    __slots__ = (
        "_contested", "_make_message", "_queue", "_split", "_stats", "credit", "delivered", "expired",
        "recovered", "unconfirmed", "withheld",
    )  # fmt: skip

    def __init__(
        self,
        first: Packet,
        now: float,
        codec: Codec,
        queue: DeliveryQueue,
        stats: ReceiverStats,
        make_message: MessageMaker | None = None,
    ) -> None:
        """`make_message` is for a link that knows more about a message than its packet does."""
        super().__init__(first, now, codec)
        out_of_reach = first.oldest - self.arrivals.history
        self.credit = Credit(queue, out_of_reach)
        self.unconfirmed = Unconfirmed() if queue.confirmations else None
        self.withheld = out_of_reach
        """Messages before this one may have been delivered by a forgotten run, and are not again."""
        self.delivered = self.recovered = self.expired = 0
        """This lane's part in the receiver's counters."""
        self._contested: float = out_of_reach
        self._split = codec.split
        self._queue = queue
        self._stats = stats
        self._make_message = make_message

    def deliver(self, packet: Packet, is_newest: bool) -> None:
        """Queue the messages that the packet reveals. Raises FrameError if it must not be answered."""
        self.decode(packet, is_newest)
        queue = self._queue
        if len(queue.messages) > queue.size:
            queue.overfilled(self.credit.covers(packet.number))
        if packet.number - packet.span < self.withheld:  # Feedback would confirm what was withheld.
            raise FrameError(Drop.AMBIGUOUS, "after a silence, numbers that may have been delivered before")

    def count_expired(self, count: int) -> None:
        self.expired += count
        self._stats.expired += count

    def _hand_over(self, number: int, data: bytes, recovered: bool) -> None:
        if number < self.withheld:
            return
        if self._make_message is None:
            run_id, seq = self._split(number)
            message = quick_message(data, self.arrivals.newest.sender_id, run_id, seq, recovered)
        elif made := self._make_message(number, data, recovered):
            message = made
        else:
            self.contest(number + 1)
            return
        self._queue.put(message, number, self.unconfirmed)
        self.delivered += 1
        if recovered:
            self.recovered += 1

    # Numbers that may be another run's.

    def withhold(self, before: int) -> None:
        """Neither deliver nor confirm the messages before this one."""
        self.withheld = before

    def contest(self, before: float) -> None:
        """Confirm no message before this one, since another run may have used its number."""
        self._contested = max(self._contested, before)

    def is_contested(self, packet: Packet) -> bool:
        """Whether any of the packet's live messages is."""
        return packet.number - packet.span < self._contested

    def contradicts(self, packet: Packet) -> bool:
        """Whether another message is known by this one's number."""
        known = self._decoder.symbol_of(packet.number)
        if known is None or packet.message is None:
            return False
        return known.rstrip(b"\0") != (packet.message + self._codec.marker).rstrip(b"\0")

    def distrust_repairs(self) -> None:
        self._decoder.forget_equations()

    def feedback_on(
        self, packet: Packet, missed: int, is_rationed: bool, receiver_id: int
    ) -> Feedback | None:
        """None if the packet is contested."""
        if self.is_contested(packet):
            return None
        return self.feedback(packet, missed, self.arrivals.loss.level(is_rationed), receiver_id)
