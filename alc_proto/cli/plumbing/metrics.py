"""`--metrics`: an HTTP server for a command's counters."""

import errno
import socket
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from typing import Any

from alc_proto.cli.plumbing.runtime import say
from alc_proto.errors import ConfigError, LinkError
from alc_proto.extras import require
from alc_proto.gateway.metrics import Collector, Measured
from alc_proto.net.address import Url, describe, host_port
from alc_proto.net.waiting import NotYetError, patiently
from alc_proto.threads import blocking


def endpoint_of(address: str) -> tuple[str, int]:
    try:
        host, port = Url(address, "http", address.strip(), "").endpoint(listening=True)
    except ConfigError:
        raise ConfigError("--metrics takes HOST:PORT, as in 127.0.0.1:9400 or [::1]:9400") from None
    return host or "0.0.0.0", port


@asynccontextmanager
async def serve_metrics(address: str, *sources: Measured, wait: float = 0.0) -> AsyncIterator[None]:
    """Serve the sources' counters over HTTP at HOST:PORT. Port 0 takes a free one."""
    host, port = endpoint_of(address)
    prometheus = require("prometheus_client", "metrics")
    registry = prometheus.CollectorRegistry()
    registry.register(Collector(*sources))
    prometheus.ProcessCollector(registry=registry)

    async def start() -> Any:
        try:
            return await blocking(prometheus.start_http_server, port, host, registry)
        except OSError as error:
            may_yet_come = isinstance(error, socket.gaierror) or error.errno == errno.EADDRNOTAVAIL
            raise (NotYetError if may_yet_come else LinkError)(
                f"cannot serve metrics on {host_port(host, port)} ({describe(error)}): "
                "choose a free port, at an address of this host"
            ) from None

    server, _ = await patiently(start, wait)
    server.handle_error = lambda request, client: None  # a scraper that hangs up is worth no traceback
    say(f"metrics at http://{host_port(host, server.server_port)}/metrics")
    try:
        yield
    finally:
        await blocking(server.shutdown)
        server.server_close()
