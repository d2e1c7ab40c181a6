"""The reasons are enums inside the library, and programs see plain strings."""

import asyncio
import socket

from alc_proto import Proxy, ProxyConfig, ReceiverConfig, ReceiverCore


def test_a_receiver_counts_and_logs_under_a_plain_string(caplog):
    receiver = ReceiverCore(ReceiverConfig(), now=0.0)
    receiver.receive(b"", "somewhere", 0.0)
    assert repr(receiver.stats.dropped) == "{'truncated': 1}"
    assert caplog.messages == ["dropped a datagram from somewhere (truncated, 1 so far): empty"]


async def test_the_proxy_counts_under_a_plain_string():
    seen = asyncio.Event()
    with socket.socket(type=socket.SOCK_DGRAM) as upstream, socket.socket(type=socket.SOCK_DGRAM) as sender:
        upstream.bind(("127.0.0.1", 0))
        url, config = f"udp://127.0.0.1:{upstream.getsockname()[1]}", ProxyConfig(max_datagram=100)
        async with Proxy("udp://127.0.0.1:0", url, config, observer=lambda *_: seen.set()) as proxy:
            sender.sendto(bytes(101), ("127.0.0.1", int(proxy.url.rpartition(":")[2])))
            await seen.wait()
    assert repr(proxy.stats.dropped) == "{'too_large': 1}"
