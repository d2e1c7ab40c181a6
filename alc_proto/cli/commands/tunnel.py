"""`alc tunnel serve` and `alc tunnel dial`."""

import asyncio
import sys
from collections.abc import Callable
from contextlib import AsyncExitStack, suppress
from typing import Annotated, TypeVar

from alc_proto.aio.endpoint import link_of, with_keys
from alc_proto.cli.plumbing import options, runtime, summary
from alc_proto.cli.plumbing.options import Dashboard, Metrics, Settings, argument, option, with_options
from alc_proto.cli.plumbing.preflight import check_before_waiting
from alc_proto.cli.plumbing.watchers import watched
from alc_proto.config import ConnectionConfig
from alc_proto.errors import ConfigError
from alc_proto.gateway.tunnel.dialling import DiallingEnd
from alc_proto.gateway.tunnel.end import AnyEnd
from alc_proto.gateway.tunnel.serving import ServingEnd
from alc_proto.gateway.tunnel.settings import Port, TunnelConfig, local_ports, services
from alc_proto.links.udp import UdpListener
from alc_proto.net.address import Url
from alc_proto.units import format_duration

End = TypeVar("End", bound=AnyEnd)

HELP = """Carry any UDP program's datagrams across a lossy link, and its replies back.

Example: alc tunnel serve udp://127.0.0.1:7400 --to udp://127.0.0.1:5353

Then: alc tunnel dial udp://127.0.0.1:7400 --from udp://127.0.0.1:5000 --deadline 1s
"""

_THIS_HOST = {"", "0.0.0.0", "::", "127.0.0.1", "::1", "localhost"}
_OTHER_FILES = 64  # kept for all but the clients' sockets: the link, metrics, name lookups and imports

_DELIVERY = options.group(
    "Delivery",
    deadline=(
        str,
        "TIME",
        "For how long a datagram or a reply is worth repairing, as in 300ms (default 1s). "
        "Several round trips are best, but live sound or video needs one that fits its jitter buffer.",
    ),
) | {
    "unordered": Annotated[
        bool | None,
        option(
            "--unordered/--ordered",
            None,
            "Pass each datagram on as it comes, or (default) keep their order within the deadline.",
            panel="Delivery",
        ),
    ]
}
_LINK = options.group(
    "Wire",
    rate=(
        str,
        "RATE",
        "The most that this end sends to a peer, repairs and feedback included, as in 64kbit/s or 360kB/h "
        "(default no limit).",
    ),
    mtu=(
        int,
        "BYTES",
        "The largest packet that this end sends (default 1200). Larger datagrams go in pieces.",
    ),
    keepalive=(
        str,
        "TIME",
        "Silence after which the peer is asked for a sign of life (default 25s; 0 never).",
    ),
    idle_timeout=(
        str,
        "TIME",
        "Silence after which a connection ends, as in 2min or forever (default 15min).",
    ),
)
_IDENTITY = options.group(
    "Wire", id=(int, "N", "Names this end at the serving end, across restarts, as in 7 (default 0).")
)
_CLIENTS = options.group(
    "Limits",
    max_clients=(int, "N", "Clients remembered at once; the longest idle makes room (default 4096)."),
    client_timeout=(str, "TIME", "Silence after which a client is forgotten, as in 30s (default 5min)."),
)
_PEERS = options.group("Limits", max_peers=(int, "N", "Dialling ends served at once (default 20000)."))
_SHARED = _LINK, options.KEYS, _CLIENTS, options.AIRTIME, options.STATE, options.WAIT


@with_options(_PEERS, *_SHARED)
def serve(
    url: Annotated[
        str, argument("URL", "Where dialling ends reach this one: udp://0.0.0.0:7400, or a kiss:// modem.")
    ],
    to: Annotated[
        list[str],
        option(
            "--to",
            "[NAME=]URL",
            "The service, as in udp://127.0.0.1:5353. For several, repeat it with the names of the "
            "dialling end's ports, as in video=udp://127.0.0.1:5004.",
        ),
    ],
    dashboard: Dashboard = False,
    metrics: Metrics = None,
    *,
    settings: Settings,
) -> None:
    """Pass datagrams from any number of dialling ends to a service, and its replies back, until stopped.

    Example: alc tunnel serve udp://127.0.0.1:7400 --to udp://127.0.0.1:5353

    The deadline, order and priority of replies are those that each dialling end asks for.
    """
    tunnel, config = _configs(settings)
    ports = services(to)
    if _includes(ports, url):
        raise ConfigError(f"the tunnel would forward to itself at {url}: give --to the service's own port")
    tunnel = _within_file_limit(tunnel)

    def tell_of_start(end: ServingEnd) -> None:
        link = link_of(end.endpoint)
        if not (config.key or config.peer_keys or (isinstance(link, UdpListener) and link.is_loopback)):
            runtime.say(
                f"alc: warning: there is no key, so anyone who can reach {end.url} can use its services. "
                "Give both ends a --key-file from 'alc keygen'"
            )
        forwarding = ", ".join(f"{port.name} to {port.url}" for port in ports)
        runtime.say(f"listening on {end.url}, forwarding {forwarding}")

    _run(lambda: ServingEnd(ports, tunnel), url, config, tell_of_start, dashboard, metrics)


@with_options(_DELIVERY, _IDENTITY, *_SHARED)
def dial(
    url: Annotated[str, argument("URL", "The serving end: udp://HOST:7400, or a kiss:// modem.")],
    sources: Annotated[
        list[str],
        option(
            "--from",
            "[NAME=]URL",
            "Where clients send, as in udp://127.0.0.1:5000. For several ports, repeat it with a name for "
            "each, as in video=udp://127.0.0.1:5004. A URL may end in that port's own options: "
            "?priority=1&deadline=2s&ordered=false. The higher priority goes first (default 0).",
        ),
    ],
    dashboard: Dashboard = False,
    metrics: Metrics = None,
    *,
    settings: Settings,
) -> None:
    """Take datagrams from local clients to a serving end, and give each its replies, until stopped.

    Example: alc tunnel dial udp://127.0.0.1:7400 --from udp://127.0.0.1:5000 --deadline 1s

    It needs no address that others can reach, and dials again by itself if the serving end restarts.
    """
    tunnel, config = _configs(settings)
    ports = local_ports(sources, tunnel)
    if _includes(ports, url):
        raise ConfigError(f"the tunnel would dial itself at {url}: give --from a port of its own")

    def tell_of_start(end: DiallingEnd) -> None:
        for port in ports:
            listener, lane = end.listeners[port.name], port.lane
            if not listener.is_loopback:
                runtime.say(
                    f"alc: warning: anyone who can reach {listener.url} can send through the tunnel, "
                    "with or without its key. To take only this host's programs, listen on 127.0.0.1"
                )
            order, deadline = "ordered" if lane.ordered else "unordered", format_duration(lane.deadline or 0)
            runtime.say(
                f"listening on {listener.url}, port {port.name}: "
                f"deadline {deadline}, {order}, priority {lane.priority}"
            )

    _run(lambda: DiallingEnd(ports, tunnel), url, config, tell_of_start, dashboard, metrics)


def _configs(settings: Settings) -> tuple[TunnelConfig, ConnectionConfig]:
    own = {name: value for name, value in settings.items() if name in TunnelConfig.model_fields}
    rest = {name: value for name, value in settings.items() if name not in own}
    return TunnelConfig(**own), with_keys(ConnectionConfig(**rest))


def _run(
    make: Callable[[], End],
    url: str,
    config: ConnectionConfig,
    tell_of_start: Callable[[End], None],
    dashboard: bool,
    metrics: str | None,
) -> None:
    async def main(stop: asyncio.Event) -> None:
        end = make()
        async with AsyncExitStack() as stack:
            with runtime.starting(stop):
                for listen_url in [port.url for port in end.ports] if isinstance(end, DiallingEnd) else [url]:
                    await check_before_waiting(config.wait, listen_url, metrics)
                await stack.enter_async_context(end.opened(url, config))
                tell_of_start(end)
                await stack.enter_async_context(watched(end, dashboard, metrics, wait=config.wait))
            await stop.wait()
        runtime.say(summary.of_tunnel(end.stats))

    runtime.run(main)


def _includes(ports: list[Port], url: str) -> bool:
    """Whether the link's address is also a port's. Such a tunnel would carry its own packets."""
    if (link := Url.parse(url)).scheme != "udp":
        return False
    host, number = link.endpoint(listening=True)
    return number != 0 and any(
        number == own_number and (host == own_host or {host, own_host} <= _THIS_HOST)
        for own_host, own_number in (Url.parse(port.url).endpoint(listening=True) for port in ports)
    )


def _within_file_limit(config: TunnelConfig) -> TunnelConfig:
    """Each client takes a socket. Without room for them all, idle clients would keep new ones out."""
    if sys.platform == "win32":
        return config
    import resource

    _, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    with suppress(ValueError, OSError):  # the usual soft limit of 1,024 is only for programs that use select
        resource.setrlimit(resource.RLIMIT_NOFILE, (hard, hard))
    limit, _ = resource.getrlimit(resource.RLIMIT_NOFILE)
    room = max(limit - _OTHER_FILES, 1)
    if limit == resource.RLIM_INFINITY or room >= config.max_clients:
        return config
    runtime.say(
        f"alc: the limit of {limit} open files allows {room} clients at once: for more, raise 'ulimit -n'"
    )
    return config.model_copy(update={"max_clients": room})
