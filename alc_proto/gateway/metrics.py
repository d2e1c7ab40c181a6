"""Counters for Prometheus. The labels, `reason` and a tunnel's `port`, have fixed sets of values.

Every series of a counter is there at 0 from the start, or `increase()` would miss its first event.
"""

from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import Any

from alc_proto.aio.endpoint import core_of, link_of
from alc_proto.aio.proxy import Proxy
from alc_proto.aio.receiver import Receiver
from alc_proto.aio.sender import Sender
from alc_proto.core.lorawan.fleet import FleetCore
from alc_proto.drops import At, Drop, ProxyDrop, reasons_at
from alc_proto.errors import ConfigError
from alc_proto.extras import require
from alc_proto.gateway.device_metrics import device_families
from alc_proto.gateway.forwarder import Forwarder
from alc_proto.gateway.spool import Spool
from alc_proto.gateway.tunnel.end import AnyEnd, TunnelEnd
from alc_proto.links.lorawan.link import LorawanLink

Measured = Sender | Receiver | Proxy | Forwarder | Spool | AnyEnd

Reading = tuple[str, float | dict[str, int] | None, str]
"""A name, its value or values by label, and its help. Names that end in _total are counters."""


def _by_reason(dropped: dict[str, int], reasons: Iterable[Drop | ProxyDrop]) -> dict[str, int]:
    return {reason.value: 0 for reason in reasons} | dropped


def _of_sender(sender: Sender) -> Iterator[Reading]:
    stats = sender.stats
    yield "messages_accepted_total", stats.accepted, "Messages taken for sending."
    yield "messages_confirmed_total", stats.confirmed, "Messages that feedback showed to have arrived."
    yield "messages_unconfirmed_total", stats.unconfirmed, "Messages that may not have arrived."
    yield "messages_unsent_total", stats.unsent, "Unconfirmed messages that never went out."
    yield "packets_total", stats.packets, "Packets sent."
    yield "repair_symbols_total", stats.repairs, "Repair symbols sent."
    yield "feedback_frames_total", stats.feedback_frames, "Feedback frames received."
    yield "sent_bytes_total", stats.bytes_sent, "Bytes of packets sent."
    yield "airtime_seconds_total", stats.airtime, "Time on the air, where airtime is configured."
    yield "held_seconds_total", stats.held_total, "Time that the duty cycle held packets back."
    yield "round_trip_seconds", stats.rtt, "The smoothed round-trip time."
    yield "link_rate_bytes_per_second", stats.link_rate, "Throughput when the link was last saturated."
    yield "queueing_delay_seconds", stats.queueing_delay, "Time that queues added to the latest round trip."
    yield "link_errors_total", stats.link_errors, "Datagrams that the link failed to send."
    yield (
        "datagrams_dropped_total",
        _by_reason(stats.dropped, reasons_at(At.SENDER)),
        "Datagrams received and not used.",
    )


def _of_receiver(receiver: Receiver) -> Iterator[Reading]:
    stats, link = receiver.stats, link_of(receiver)
    reasons = reasons_at(At.LORAWAN if isinstance(link, LorawanLink) else At.RECEIVER)
    yield "messages_delivered_total", stats.delivered, "Messages delivered."
    yield "messages_recovered_total", stats.recovered, "Messages delivered by a repair symbol or resend."
    yield "messages_expired_total", stats.expired, "Messages known to have expired undelivered."
    yield "queued_messages", receiver.pending, "Messages that wait for the application or output."
    yield "packets_total", stats.packets, "Packets accepted."
    yield "feedback_frames_total", stats.feedback_frames, "Feedback frames sent, or asked of a server."
    yield "feedback_frames_held_total", stats.feedback_held, "Feedback frames that could not go in time."
    yield "received_bytes_total", stats.bytes_received, "Bytes of packets accepted."
    yield "sent_bytes_total", stats.bytes_sent, "Bytes of feedback sent."
    yield "airtime_seconds_total", stats.airtime, "Time on the air, where airtime is configured."
    yield "senders", stats.senders, "Sender runs remembered at present."
    yield "senders_evicted_total", stats.evicted, "Sender runs forgotten."
    yield "link_errors_total", stats.link_errors, "Datagrams that the link failed to send."
    yield "datagrams_dropped_total", _by_reason(stats.dropped, reasons), "Datagrams received and not used."
    if isinstance(link, LorawanLink):
        yield "missing_messages", stats.missing, "Readings that are missing and may still come."
        yield (
            "downlinks_sent_total",
            stats.downlinks_sent,
            "Feedback frames that the server reported as sent.",
        )
        yield "server_connected", link.connected, "1 while every network server's broker is connected."
        yield "server_disconnections_total", link.disconnections, "Times that a server's broker was lost."


def _of_proxy(proxy: Proxy) -> Iterator[Reading]:
    stats = proxy.stats
    yield "datagrams_forwarded_total", stats.forwarded, "Datagrams passed upstream."
    yield "datagrams_lost_total", stats.lost, "Datagrams that the channel lost on the way upstream."
    yield "feedback_forwarded_total", stats.feedback_forwarded, "Datagrams passed back."
    yield "feedback_lost_total", stats.feedback_lost, "Datagrams lost on the way back."
    yield "datagrams_duplicated_total", stats.duplicated, "Datagrams passed twice."
    yield "datagrams_reordered_total", stats.reordered, "Datagrams held back and overtaken."
    yield "senders_total", stats.senders_served, "Senders served so far."
    yield "link_errors_total", stats.link_errors, "Errors that the system gave on forwarding."
    yield "max_queueing_delay_seconds", stats.max_queueing_delay, "The longest wait at the bottleneck so far."
    yield (
        "datagrams_dropped_total",
        _by_reason(stats.dropped, ProxyDrop),
        "Datagrams dropped by the imitated link (a full bottleneck, an outage, a size limit) or by the proxy "
        "itself. Random losses are not included.",
    )


def _of_tunnel(end: AnyEnd) -> Iterator[Reading]:
    stats = end.stats

    def by_port(counter: str) -> dict[str, int]:
        return {port.name: getattr(stats.lanes[port.lane_name], counter) for port in end.ports}

    yield "datagrams_accepted_total", by_port("accepted"), "Datagrams taken from programs at this end."
    yield (
        "datagrams_unconfirmed_total",
        by_port("unconfirmed"),
        "Datagrams that may not have arrived.",
    )
    yield "datagrams_unsent_total", by_port("unsent"), "Unconfirmed datagrams that never went out."
    yield "repair_symbols_total", by_port("repairs"), "Repair symbols sent."
    yield "datagrams_delivered_total", by_port("delivered"), "Datagrams that came from the other end."
    yield "datagrams_recovered_total", by_port("recovered"), "Delivered datagrams that needed a repair."
    yield "datagrams_lost_total", by_port("lost"), "Datagrams from the other end that are known to be lost."
    yield "packets_sent_total", stats.packets_sent, "Packets sent on the link."
    yield "packets_received_total", stats.packets_received, "Packets accepted from the link."
    yield "missed_packets", stats.packets_missed, "Packets of the other end that have not come."
    yield "sent_bytes_total", stats.bytes_sent, "Bytes of packets sent."
    yield "received_bytes_total", stats.bytes_received, "Bytes of packets accepted."
    yield "airtime_seconds_total", stats.airtime, "Time on the air, where airtime is configured."
    yield "peers", end.peers_answering, "Connections whose other end answers."
    yield "connections_total", end.connections_begun, "Connections begun."
    yield "clients", len(end.clients), "Clients remembered at present."
    yield "clients_evicted_total", end.clients.evicted, "Clients forgotten early, to make room for others."
    yield (
        "datagrams_dropped_total",
        _by_reason(stats.dropped, reasons_at(At.TUNNEL)),
        "Datagrams received and not used.",
    )


def _of_spool(spool: Spool) -> Iterator[Reading]:
    yield "messages", spool.stored, "Messages on disk that wait for the output."
    yield "full", spool.is_full, "1 while the spool cannot store messages, so that none is confirmed."


def _of_forwarder(forwarder: Forwarder) -> Iterator[Reading]:
    publisher, buffer, peer = forwarder.publisher, forwarder.buffer, forwarder.publisher.peer
    yield "connected", publisher.connected, f"1 while the {peer} is connected."
    yield "disconnections_total", publisher.disconnections, f"Times that the {peer} was lost."
    yield "messages_published_total", buffer.published, f"Messages that the {peer} acknowledged."
    yield "messages_refused_total", buffer.refused, "Messages that were refused and set aside."
    yield "buffered_messages", len(buffer), f"Messages that the {peer} has yet to acknowledge."
    yield "buffer_limit_messages", publisher.limit, "The most messages that the buffer holds."


def _part(source: Measured) -> tuple[str, Callable[[], Iterator[Reading]]]:
    """The word in the names of a source's metrics, and how to read them."""
    match source:
        case Sender():
            return "sender", partial(_of_sender, source)
        case Receiver():
            return "receiver", partial(_of_receiver, source)
        case Proxy():
            return "proxy", partial(_of_proxy, source)
        case Forwarder():
            return source.publisher.protocol, partial(_of_forwarder, source)
        case TunnelEnd():
            return "tunnel", partial(_of_tunnel, source)
        case Spool():
            return "spool", partial(_of_spool, source)
    raise TypeError(f"a source is a Sender, Receiver, Proxy or MqttForwarder, not a {type(source).__name__}")


class Collector:
    """Gives Prometheus metrics to the `prometheus_client` registry in which you register it.

    Each source is a `Sender`, `Receiver`, `Proxy` or `MqttForwarder`. A registry takes one source of each
    kind, and a second raises `ValueError`. The collector reads them only when scraped, from any thread, and
    starts no server. See docs/reference/metrics.md.
    """

    def __init__(self, *sources: Measured) -> None:
        self._families = require("prometheus_client.core", "metrics")
        sources += tuple(each.spool for each in sources if isinstance(each, Forwarder) and each.spool)
        self._parts = dict(map(_part, sources))
        self._cores = [core_of(each) for each in sources if isinstance(each, Receiver)]
        self._most_expired = 0.0
        if len(self._parts) < len(sources):
            raise ConfigError(
                "two sources of one kind would have the same metrics: give each its own registry"
            )

    def collect(self) -> Iterator[Any]:
        for part, read in self._parts.items():
            yield from self._named(part, read())
        for core in self._cores:
            if isinstance(core, FleetCore):
                yield from device_families(core, self._families)

    def describe(self) -> Iterator[Any]:
        """Lets a registry refuse a second collector with the same names."""
        return self.collect()

    def _named(self, part: str, readings: Iterator[Reading]) -> Iterator[Any]:
        families = self._families
        for name, value, text in readings:
            kind = families.CounterMetricFamily if name.endswith("_total") else families.GaugeMetricFamily
            if isinstance(value, dict):
                label = "reason" if name == "datagrams_dropped_total" else "port"
                family = kind(f"alc_{part}_{name}", text, labels=[label])
                for each, count in value.items():
                    family.add_metric([each], count)
                yield family
            else:
                if name == "messages_expired_total":  # resends lower it, which would read as a restart
                    value = self._most_expired = max(value or 0, self._most_expired)
                yield kind(f"alc_{part}_{name}", text, value=value)
