"""`--wait`: a mistake in what is opened last must not hide behind the wait for what is opened first."""

from contextlib import suppress

from alc_proto.cli.plumbing.metrics import endpoint_of
from alc_proto.links.udp import UdpListener
from alc_proto.links.urls import server_link
from alc_proto.net.waiting import NotYetError


async def check_before_waiting(wait: float, listen_url: str | None, metrics: str | None) -> None:
    """Raise what a bad URL or a UDP port in use would raise later."""
    if not wait:
        return
    if metrics is not None:
        endpoint_of(metrics)
    if listen_url is not None and isinstance(link := server_link(listen_url), UdpListener):
        try:
            with suppress(NotYetError):
                await link.open(lambda datagram, address: None)
        finally:
            await link.close()
