"""The closing line of each command, and a LoRaWAN receiver's opening ones."""

from collections.abc import Sequence

from alc_proto.aio.proxy import ProxyStats
from alc_proto.config import ReceiverConfig
from alc_proto.core.stats import ConnectionStats, ReceiverStats, SenderStats, total_of
from alc_proto.links.lorawan.link import LorawanLink
from alc_proto.units import Rate, format_data_rate, format_duration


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


def of_budget(budget: float | Rate, has_state_file: bool) -> str:
    if not budget:
        return "feedback budget: none, so no downlink is sent"
    if not isinstance(budget, Rate):
        return f"feedback budget: downlinks for {100 * budget:g}% of each device's uplinks"
    unsaved = "" if has_state_file else "; without --state-file, each starts with nothing saved up"
    return f"feedback budget: {budget} for each device{unsaved}"


def of_downtime(link: LorawanLink) -> str:
    """What becomes of the uplinks that come while this receiver is not running."""
    if link.session_id is not None:
        return (
            f"while this receiver is down, the broker keeps events for {link.session_id!r} "
            "if ChirpStack publishes them with qos=1; Mosquitto keeps 1,000 by default"
        )
    if link.server.dialect.has_own_broker:
        why = "The Things Stack keeps none for it"
    else:
        why = "give --state-file, and set qos=1 in ChirpStack, to have the broker keep them"
    return f"warning: uplinks are lost while this receiver is down: {why}"


def of_restarts(config: ReceiverConfig, link: LorawanLink) -> str:
    """The same for records, which a device sends again when it is asked."""
    if config.state_file is None:
        return "warning: without --state-file, a restart of this receiver loses readings, and may repeat some"
    kept = f", unless the broker has kept their events for {link.session_id!r}" if link.session_id else ""
    return f"devices are asked again for records that come while this receiver is down{kept}"


def of_proxy(stats: ProxyStats) -> str:
    parts = [
        f"{counted(stats.forwarded, 'datagram')} forwarded, {stats.lost} lost",
        f"{stats.feedback_forwarded} passed back, {stats.feedback_lost} lost",
        stats.max_queueing_delay and f"queueing delay up to {format_duration(stats.max_queueing_delay)}",
    ]
    return _line(parts, stats.dropped)
