"""`alc tunnel serve` and `alc tunnel dial`."""

import asyncio
import sys
from collections.abc import Callable
from contextlib import AsyncExitStack, suppress
from typing import Annotated, TypeVar

from alc_proto.aio.endpoint import link_of, with_keys
from alc_proto.cli.plumbing import options, runtime, summary
from alc_proto.cli.plumbing.help_text import Group
from alc_proto.cli.plumbing.options import (
    Dashboard,
    Metrics,
    Settings,
    argument,
    fields,
    option,
    with_options,
)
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

HELP = """Carry any UDP program's traffic across a lossy link.

A tunnel has two ends. Run `serve` near the service, and `dial` near its clients. The clients then send to the
dialling end as if it were the service.

Example: alc tunnel serve udp://127.0.0.1:7400 --to udp://127.0.0.1:5353

Example: alc tunnel dial udp://127.0.0.1:7400 --from udp://127.0.0.1:5000
"""

_THIS_HOST = {"", "0.0.0.0", "::", "127.0.0.1", "::1", "localhost"}
_OTHER_FILES = 64  # kept for all but the clients' sockets: the link, metrics, name lookups and imports

_AT_BOTH_ENDS = (
    fields(Group.COMMON, ConnectionConfig, "key_file", "rate"),
    fields(Group.CONNECTION, ConnectionConfig, "keepalive", "idle_timeout"),
    fields(Group.LIMITS, TunnelConfig, "max_clients", "client_timeout"),
    options.MTU,
    options.KEYS,
    options.AIRTIME,
    options.STATE,
)


@with_options(fields(Group.LIMITS, ConnectionConfig, "max_peers"), *_AT_BOTH_ENDS)
def serve(
    url: Annotated[
        str,
        argument(
            "URL",
            "Where to listen for dialling ends: `udp://0.0.0.0:7400`, or a radio modem's `kiss://` URL.",
        ),
    ],
    to: Annotated[
        list[str],
        option(
            "--to",
            "[NAME=]URL",
            "The service's address, such as `udp://127.0.0.1:5353`. For several services, repeat it and give "
            "each the name that the dialling end uses, as in `video=udp://127.0.0.1:5004`.",
        ),
    ],
    dashboard: Dashboard = False,
    metrics: Metrics = None,
    *,
    settings: Settings,
) -> None:
    """Run the end of a tunnel that is near the service.

    Example: alc tunnel serve udp://127.0.0.1:7400 --to udp://127.0.0.1:5353

    It passes datagrams from any number of dialling ends to the service, and sends the replies back. Each
    dialling end chooses the deadline, order and priority for both directions.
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


@with_options(
    fields(Group.COMMON, TunnelConfig, "deadline", "unordered"),
    fields(Group.CONNECTION, ConnectionConfig, "id"),
    *_AT_BOTH_ENDS,
)
def dial(
    url: Annotated[
        str,
        argument("URL", "The serving end's address: `udp://HOST:7400`, or a radio modem's `kiss://` URL."),
    ],
    sources: Annotated[
        list[str],
        option(
            "--from",
            "[NAME=]URL",
            "The local address that clients send to, such as `udp://127.0.0.1:5000`. For several ports, "
            "repeat it and name each one, as in `video=udp://127.0.0.1:5004`.",
        ),
    ],
    dashboard: Dashboard = False,
    metrics: Metrics = None,
    *,
    settings: Settings,
) -> None:
    """Run the end of a tunnel that is near the clients.

    Example: alc tunnel dial udp://127.0.0.1:7400 --from udp://127.0.0.1:5000

    This end needs no public address, and it reconnects by itself if the serving end restarts.

    To give one port settings of its own, end its URL with any of `?priority=1&deadline=2s&ordered=false`.
    When the link is full, ports of higher priority go first. The default priority is 0.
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
