"""What one feedback frame proves. Promise 2, that confirmed is never false, rests on this file."""

from alc_proto.coding.masks import between, is_single, oldest_position
from alc_proto.coding.scheme import Report, Sent
from alc_proto.drops import Drop
from alc_proto.errors import FrameError
from alc_proto.wire.frames import Feedback, start_of


def read_report(feedback: Feedback, packet: Sent, window: int, periodic: bool) -> Report:
    """`packet` is the one that the feedback names, and `window` is as the receiver knows it."""
    start = start_of(packet.number, packet.number - packet.oldest, window, periodic, feedback.missed)
    u = packet.number + 1 - feedback.pending
    if u < start:
        raise FrameError(Drop.MALFORMED, "u is not a live message")
    return Report(
        packet, feedback.missed, start, u, feedback.beta, feedback.need, feedback.loss, feedback.delay
    )


def confirmed_by(report: Report, resent: int, periodic: bool) -> int:
    """The messages that the receiver has; bit 0 is the named packet's oldest.

    u is no cumulative ACK: a message before start may have expired undelivered. `resent` is the highest
    number that was resent. That may have overtaken this packet, and made the receiver give up all before it.
    """
    packet = report.packet
    confirmed = between(report.start - packet.oldest, report.u - packet.oldest)
    if report.need and not periodic and report.need.bit_count() == report.beta:
        # The needs are all that it lacks. The compact profile's β cannot show that, and it is periodic.
        confirmed = between(report.start - packet.oldest, packet.number + 1 - packet.oldest)
        confirmed ^= report.need << report.u - packet.oldest
    if report.missed:
        return confirmed
    # An ACK also vouches for the packet's own message, and for each repair that holds just one.
    if packet.has_message:
        confirmed |= 1 << packet.number - packet.oldest
    for mask in packet.masks:
        if is_single(mask) and packet.oldest + oldest_position(mask) >= resent:
            confirmed |= mask
    return confirmed
