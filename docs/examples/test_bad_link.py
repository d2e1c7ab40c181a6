"""The impairment proxy in a test of your own. Run it with pytest."""

import asyncio

from alc_proto import Proxy, ProxyConfig, connect, listen

BAD_LINK = ProxyConfig(loss="30%", feedback_channel="same", delay="5ms", duplicate="5%", seed=1)


async def send_through_bad_link(messages):
    async with (
        listen("udp://127.0.0.1:0") as receiver,
        Proxy("udp://127.0.0.1:0", receiver.url, BAD_LINK) as proxy,
        connect(proxy.url) as sender,
    ):
        for message in messages:
            await sender.send(message)
    return [message.data async for message in receiver], proxy.stats


def test_every_reading_crosses_a_bad_link_once():
    sent = [f"reading {number}".encode() for number in range(100)]
    received, link = asyncio.run(send_through_bad_link(sent))
    assert link.lost > 10
    assert sorted(received) == sorted(sent)
