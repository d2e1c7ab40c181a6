"""What makes a well-formed frame consistent, in either profile."""

from alc_proto.drops import Drop
from alc_proto.errors import FrameError
from alc_proto.wire.frames import Feedback, Packet


def checked_packet(packet: Packet) -> Packet:
    if packet.span >= packet.window:
        raise FrameError(Drop.MALFORMED, "more live messages than the window holds")
    if packet.message is None and not packet.masks:
        raise FrameError(Drop.MALFORMED, "no symbols")
    for mask in packet.masks:
        if not mask or mask >> packet.span + 1:
            raise FrameError(Drop.MALFORMED, "a repair of messages that are not live")
    return packet


def window_too_large(packet: Packet, max_window: int) -> FrameError:
    return FrameError(Drop.WINDOW_TOO_LARGE, f"a window of {packet.window}, above {max_window}")


def checked_feedback(feedback: Feedback) -> Feedback:
    pending, need = feedback.pending, feedback.need
    if (
        feedback.beta > pending
        or (pending and not feedback.beta)
        or need >> pending
        or (need and not need & 1)
    ):
        raise FrameError(Drop.MALFORMED, "u, β and the need mask disagree")
    return feedback
