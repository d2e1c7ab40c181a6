"""The Prometheus metrics, as a collector gives them for one idle source of each kind."""

import asyncio
from functools import partial

from alc_proto import ConnectionConfig, Proxy, ReceiverConfig, connect, listen, memory_pair
from alc_proto.aio.bookkeeper import lorawan_core
from alc_proto.aio.receiver import Receiver
from alc_proto.core.lorawan.health import Condition
from alc_proto.gateway import Collector, MqttForwarder
from alc_proto.gateway.formats import Renderer
from alc_proto.gateway.forwarder import Forwarder
from alc_proto.gateway.http import HttpPublisher
from alc_proto.gateway.http_endpoints import Webhook
from alc_proto.gateway.tunnel.serving import ServingEnd
from alc_proto.gateway.tunnel.settings import TunnelConfig, services
from alc_proto.links.lorawan.link import LorawanLink
from generators import table

STATES = ", ".join(f"`{condition.name.lower()}`" for condition in Condition)

PAGE = """\
# Metrics

This page lists the Prometheus metrics. The [deployment guide](../guides/deploying.md) shows how to use
them.

`alc send`, `alc receive`, `alc tunnel` and `alc proxy` serve them at `/metrics` if you give
`--metrics HOST:PORT`, together with the usual `process_` metrics. This needs the `metrics` extra. The
server has no authentication and no TLS. In your own program, register a [`Collector`](api.md#collector)
instead.

A name that ends in `_total` is a counter, and any other is a gauge. Except for those of single LoRaWAN
devices, every counter is there at 0 from the start, so that `increase()` and `rate()` see its first event.
That includes a series for each `reason` for which that end can [drop a datagram](dropped.md).

## Sender

{sender}

The link's rate includes IP and UDP headers, and has no value until the link has been saturated. The round
trip and the queueing delay have none before feedback comes. A sender with an interval or an airtime
reports neither the link's rate nor the queueing delay.

## Receiver

{receiver}

A resend can still deliver a message that had expired. Since a counter must not fall,
`alc_receiver_messages_expired_total` is the highest count that any scrape has seen, and can include such
messages.

## LoRaWAN receiver

A receiver at a LoRaWAN network server also has these. There, `alc_receiver_feedback_frames_total` counts
the downlinks that it asked the server for, so compare it with those that were sent.

{lorawan}

`state` is one of {states}. They are the states that `alc status` shows, and the [LoRaWAN
reference](lorawan.md) explains them.

## LoRaWAN devices

Each of these has the labels `dev_eui` and `name`. To keep a scrape small, only the 1,000 devices in the
worst state have series. The counts run for the life of the state file.

{device}

## Tunnel

`port` is the name of one of the tunnel's ports. At the dialling end, `alc_tunnel_peers` is 1 while the
tunnel is up. Clients are evicted when there are more than `--max-clients`.

{tunnel}

## Proxy

{proxy}

## MQTT output

{mqtt}

## HTTP output

`alc_http_connected` falls to 0 when a request fails, and returns to 1 when the next message passes.

{http}

## Spool

{spool}
"""


def rows(source):
    """The cells for each of a source's metrics, by its name."""
    found = {}
    for family in Collector(source).collect():
        name = family.name + ("_total" if family.type == "counter" else "")
        labels = ", ".join(family.samples[0].labels if family.samples else [])
        found[name] = [f"`{name}{{{labels}}}`" if labels else f"`{name}`", family.documentation]
    return found


async def rows_by_section():
    """Nothing is sent or stored: each source either has a link in memory, or is never entered."""
    near, far = memory_pair()
    async with connect(near) as sender, listen(far) as receiver:
        found = rows(sender) | rows(receiver)
    tunnel = ServingEnd(services(["udp://127.0.0.1:5000"]), TunnelConfig())
    async with tunnel.opened(far, ConnectionConfig()):
        found |= rows(tunnel)
    found |= rows(Proxy("udp://127.0.0.1:0", "udp://127.0.0.1:7400"))
    found |= rows(MqttForwarder("mqtt://127.0.0.1", spool="alc.spool"))
    found |= rows(Forwarder(partial(HttpPublisher, Webhook("http://127.0.0.1", [])), Renderer("jsonl")))
    link = LorawanLink(["things://application@127.0.0.1?fport=42"])
    async with lorawan_core(ReceiverConfig(), link) as (core, _):
        with_lorawan = found | rows(Receiver(core, link, None))

    sections = {}
    for name, cells in with_lorawan.items():
        part = name.split("_")[1]
        sections.setdefault("lorawan" if part == "receiver" and name not in found else part, []).append(cells)
    return sections


def pages():
    sections = asyncio.run(rows_by_section())
    tables = {name: table(["Metric", "Meaning"], cells) for name, cells in sections.items()}
    return {"reference/metrics.md": PAGE.format(states=STATES, **tables)}
