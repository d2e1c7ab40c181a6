"""Whether feedback may go now: each sender's return path, and the queue before the one transmitter."""

from collections import deque
from collections.abc import Hashable

from alc_proto.core.notices import Notices, log
from alc_proto.core.path.feedback_budget import Account
from alc_proto.core.path.transmitter import Transmitter
from alc_proto.core.reserve import Reserve
from alc_proto.core.stats import ReceiverStats
from alc_proto.core.timers import NEVER
from alc_proto.units import format_duration
from alc_proto.wire.codec import Codec
from alc_proto.wire.frames import Feedback, Packet

AMPLIFICATION = 3  # An address may be sent this many bytes for each byte from it (RFC 9000, section 8).
_CROWDED = 1 / 8  # If a packet and its ACK take more of a tick, a NACK could collide with the next packet.
_MAX_FRAMES = 1024  # The queue drops its oldest frame beyond this.
_MAX_WAIT = 1.0  # A frame may wait for this many seconds, or for as long as two take on the air.


def typical_size(codec: Codec) -> int:
    """The bytes in feedback that reports one missing message."""
    return codec.feedback_size(Feedback(0, 0, 0, 0, pending=1, beta=1, need=1, loss=0, receiver_id=0))


class ReturnPath:
    """Where one sender's feedback goes, and how much may.

    No address is ever validated, so the anti-amplification limit always holds: a forged source address
    cannot draw a flood.
    """

    __slots__ = ("_allowance", "_codec", "account", "address", "queue")

    def __init__(
        self, address: Hashable, account: Account | None, queue: "FeedbackQueue", codec: Codec
    ) -> None:
        self.address = address
        self.account = account
        """The sender's part in the feedback budget, if there is one."""
        self.queue = queue
        self._codec = codec
        self._allowance = 0  # This many bytes may still be sent to `address`.

    def arrived(self, size: int, address: Hashable, is_newest: bool) -> None:
        """Only a run's newest packet moves the address, so that a late copy from elsewhere cannot."""
        if address == self.address:
            self._allowance += AMPLIFICATION * size
        elif is_newest:
            self.address, self._allowance = address, AMPLIFICATION * size

    def pay_for(self, feedback: Feedback, packet: Packet, now: float) -> int:
        """Charge the feedback on a packet to both limits, and return its size: 0 if it may not go."""
        size = self._codec.feedback_size(feedback)
        if size > self._allowance or (self.account and not self.account.spend(packet, feedback, now)):
            return 0
        self._allowance -= size
        return size

    def shortest_tick(self, packet_size: int) -> float:
        """The shortest interval that leaves the channel time for a NACK between packets of this size."""
        transmitter = self.queue.transmitter
        if not transmitter.is_shared:
            return 0.0
        return (transmitter.seconds(packet_size) + transmitter.seconds(typical_size(self._codec))) / _CROWDED


class FeedbackQueue:
    """Feedback on its way to the transmitter.

    Late feedback is worth little. So a frame waits briefly for the one before it to leave the air, or for the
    state file, and never for the duty cycle.
    """

    def __init__(self, transmitter: Transmitter, stats: ReceiverStats, notices: Notices) -> None:
        self.transmitter = transmitter
        self.frames: deque[tuple[Feedback, Hashable, int, float]] = deque(maxlen=_MAX_FRAMES)
        """Each with its address, its size and when it was made."""
        self.lacks: float | None = None
        """The airtime of a frame that waits for a larger reserve."""
        self._reserve: Reserve | None = None
        self._has_lacked = False  # This is true if any frame has waited for a reserve since the last went.
        self._stats = stats
        self._notices = notices

    def keep_within(self, reserve: Reserve) -> None:
        self._reserve, self.lacks = reserve, None

    def put(self, feedback: Feedback, address: Hashable, size: int, made_at: float) -> None:
        self.frames.append((feedback, address, size, made_at))

    def next_at(self) -> float:
        """When the first frame may go. Ask only while there are frames."""
        return NEVER if self.lacks is not None else max(self.transmitter.free_at, self.frames[0][3])

    def pop(self, now: float) -> tuple[Feedback, Hashable] | None:
        """The frame to transmit now, if any, and its address. Ask only while there are frames."""
        if not (self.transmitter.is_free or self._pay_for_first(now)):
            return None
        feedback, address, size, _ = self.frames.popleft()
        stats = self._stats
        stats.feedback_frames += 1
        stats.bytes_sent += size
        if feedback.missed:
            stats.nacks += 1
        return feedback, address

    def _pay_for_first(self, now: float) -> bool:
        """Drop the frames that are not to go, and return whether the first that is left goes now."""
        transmitter, frames = self.transmitter, self.frames
        while frames and now >= transmitter.free_at:
            _, _, size, made_at = frames[0]
            kept_until = now if self._has_lacked else transmitter.free_at  # A late poll does not count.
            if why := self._refusal(size, kept_until - made_at, now):
                frames.popleft()
                self._stats.feedback_held += 1
                if self._notices.due("held", now):
                    log.warning("feedback is held back: %s", why)
                continue
            airtime = transmitter.seconds(size)
            if self._reserve and transmitter.total + airtime > self._reserve.airtime:
                self.lacks, self._has_lacked = airtime, True
                return False
            self._has_lacked = False
            self._stats.airtime += transmitter.spend(now, size, size)
            return True
        return False

    def _refusal(self, size: int, waited: float, now: float) -> str | None:
        transmitter = self.transmitter
        if obstacle := transmitter.obstacle(size):
            return obstacle
        if (ready_at := transmitter.ready_at(now, size)) > now:
            return f"the duty cycle has no room for {format_duration(ready_at - now)}"
        if waited > max(_MAX_WAIT, 2 * transmitter.seconds(size)):
            return f"it has waited {format_duration(waited)} for the radio or the state file"
        return None
