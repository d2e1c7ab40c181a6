"""The closing line of each command."""

from collections.abc import Sequence

from alc_proto.aio.proxy import ProxyStats
from alc_proto.core.stats import ConnectionStats, ReceiverStats, SenderStats, total_of
from alc_proto.units import format_data_rate, format_duration


def counted(number: int, noun: str) -> str:
    return f"{number} {noun}{'s' * (number != 1)}"


def _line(parts: Sequence[object], dropped: dict[str, int]) -> str:
    reasons = ", ".join(f"{count} {reason}" for reason, count in dropped.items())
    return "; ".join(str(part) for part in (*parts, reasons and f"dropped {reasons}") if part)


def of_sender(stats: SenderStats) -> str:
    never = f" ({stats.unsent} never sent)" if stats.unsent else ""
    parts = [
        f"{counted(stats.accepted, 'message')}: {stats.confirmed} confirmed, "
        f"{stats.unconfirmed} unconfirmed{never}",
        f"{counted(stats.packets, 'packet')} with {counted(stats.repairs, 'repair symbol')}, "
        f"{stats.bytes_sent} bytes",
        stats.airtime and f"{format_duration(stats.airtime)} on the air",
        stats.held and f"held {format_duration(stats.held_total)} by the duty cycle",
        stats.link_rate and f"the link was the limit, at about {format_data_rate(stats.link_rate)}",
        stats.shed and f"{counted(stats.shed, 'repair symbol')} shed",
        stats.link_errors and f"{counted(stats.link_errors, 'link error')}",
        stats.packets
        and not stats.feedback_frames
        and "no feedback came (is the receiver running, with the same key, and free to answer?)",
    ]
    return _line(parts, stats.dropped)


def of_receiver(stats: ReceiverStats, is_lorawan: bool = False) -> str:
    sent = stats.downlinks_sent if is_lorawan else stats.feedback_frames
    feedback = f"{counted(sent, 'feedback frame')} out"
    if sent != stats.feedback_frames:
        feedback += f" by the server's reports, of {stats.feedback_frames} asked for"
    parts = [
        f"{counted(stats.delivered, 'message')} delivered, {stats.recovered} of them recovered, "
        f"{stats.expired} expired" + f", {stats.missing} still missing" * bool(stats.missing),
        f"{counted(stats.packets, 'packet')} in, {feedback}",
        stats.airtime and f"{format_duration(stats.airtime)} on the air",
        stats.feedback_held and f"{counted(stats.feedback_held, 'feedback frame')} held by the duty cycle",
        stats.link_errors and f"{counted(stats.link_errors, 'link error')}",
    ]
    return _line(parts, stats.dropped)


def of_tunnel(stats: ConnectionStats) -> str:
    total = total_of(stats.lanes.values())
    never = f" ({total.unsent} never sent)" if total.unsent else ""
    parts = [
        f"{counted(total.accepted, 'datagram')} taken, {total.unconfirmed} of them unconfirmed{never}",
        f"{total.delivered} delivered, {total.recovered} of them recovered, {total.lost} lost",
        f"{stats.bytes_sent} bytes sent, {stats.bytes_received} received",
        stats.airtime and f"{format_duration(stats.airtime)} on the air",
    ]
    return _line(parts, stats.dropped)


def of_proxy(stats: ProxyStats) -> str:
    parts = [
        f"{counted(stats.forwarded, 'datagram')} forwarded, {stats.lost} lost",
        f"{stats.feedback_forwarded} passed back, {stats.feedback_lost} lost",
        stats.max_queueing_delay and f"queueing delay up to {format_duration(stats.max_queueing_delay)}",
    ]
    return _line(parts, stats.dropped)
