"""The closing line of each command."""

from collections.abc import Sequence

from alc_proto.aio.proxy import ProxyStats
from alc_proto.core.stats import ReceiverStats, SenderStats
from alc_proto.units import format_duration


def _line(parts: Sequence[object], dropped: dict[str, int]) -> str:
    reasons = ", ".join(f"{count} {reason}" for reason, count in dropped.items())
    return "; ".join(str(part) for part in (*parts, reasons and f"dropped {reasons}") if part)


def of_sender(stats: SenderStats) -> str:
    never = f" ({stats.unsent} never sent)" if stats.unsent else ""
    parts = [
        f"{stats.accepted} messages: {stats.confirmed} confirmed, {stats.unconfirmed} unconfirmed{never}",
        f"{stats.packets} packets with {stats.repairs} repair symbols, {stats.bytes_sent} bytes",
        stats.airtime and f"{format_duration(stats.airtime)} on the air",
        stats.held and f"held {format_duration(stats.held_total)} by the duty cycle",
        stats.shed and f"{stats.shed} repair symbols shed",
        stats.link_errors and f"{stats.link_errors} link errors",
        stats.packets
        and not stats.feedback_frames
        and "no feedback came (is the receiver running, with the same key?)",
    ]
    return _line(parts, stats.dropped)


def of_receiver(stats: ReceiverStats) -> str:
    parts = [
        f"{stats.delivered} messages delivered, {stats.recovered} of them recovered, {stats.expired} expired",
        f"{stats.packets} packets in, {stats.feedback_frames} feedback frames out",
        stats.airtime and f"{format_duration(stats.airtime)} on the air",
        stats.feedback_held and f"{stats.feedback_held} feedback frames held by the duty cycle",
        stats.link_errors and f"{stats.link_errors} link errors",
    ]
    return _line(parts, stats.dropped)


def of_proxy(stats: ProxyStats) -> str:
    parts = [
        f"{stats.forwarded} datagrams forwarded, {stats.lost} lost",
        f"{stats.feedback_forwarded} passed back, {stats.feedback_lost} lost",
    ]
    return _line(parts, stats.dropped)
