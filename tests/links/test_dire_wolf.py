"""Both profiles between two real Dire Wolf processes, joined through their audio."""

import pytest
from kits.direwolf_kit import dire_wolves
from kits.endpoint_kit import deliver
from kits.link_kit import opened, until

from alc_proto import ReceiverConfig, SenderConfig, connect, listen
from alc_proto.links.kiss import KissTcp
from alc_proto.links.kiss_padding import pad

pytestmark = [pytest.mark.slow, pytest.mark.one_loop]

MESSAGES = [bytes([number, 0xC0]) for number in range(6)]
RADIO = {"airtime": "bitrate:9600", "link_overhead": 54}
COMPACT = {"compact": True, "symbol_size": 2, "interval": 0.25, "window": 32}


@pytest.fixture
def stations(tmp_path):
    with dire_wolves(tmp_path) as pair:
        yield pair


async def attached(*stations):
    """Wait until each has taken its client, to which it passes nothing before."""
    await until(lambda: all(b"Attached to KISS TCP client" in each.running.stdout for each in stations))


@pytest.mark.parametrize(
    ("both", "sending"),
    [({}, {"deadline": 20}), (COMPACT, {}), (COMPACT | {"key": bytes(32), "tag_size": 4, "window": 16}, {})],
    ids=["standard", "compact", "compact with a key"],
)
async def test_messages_and_feedback_cross_with_plain_urls(stations, tmp_path, both, sending):
    near, far = stations
    config = SenderConfig(**RADIO, **both, **sending, state_file=tmp_path / "state")
    async with listen(far.url, ReceiverConfig(**RADIO, **both)) as receiver:
        await attached(far)
        async with connect(near.url, config) as sender:
            await deliver(sender, MESSAGES)
            arrived = [(await receiver.receive()).data for _ in MESSAGES]
    assert sorted(arrived) == MESSAGES and sender.stats.confirmed == len(MESSAGES)


async def test_any_datagram_crosses_unchanged_and_a_long_one_needs_no_padding_peer(stations, caplog):
    near, far = stations
    like_ax25 = [bytes(size - 1) + b"\1" + tail for size in (14, 21) for tail in (b"", b"\x03\xf0")]
    long = [b"\x40" * 15, b"\xc0" * 1023]
    sent = [*(b"\xff" * size for size in range(17)), pad(b"abc"), *like_ax25, *long]
    link, listener, released = (
        KissTcp(f"{near.url}?mtu=2000"),
        KissTcp(far.url),
        KissTcp(f"{far.url}?pad=0"),
    )
    async with opened(link), opened(listener) as heard, opened(released) as unpadded:
        await until(lambda: link.padded_size(0) == listener.padded_size(0) == 15)
        await until(lambda: far.running.stdout.count(b"Attached to KISS TCP client") == 2)
        link.send(b"\xc0" * 1024)  # one escape more than Dire Wolf has room for
        for datagram in sent:
            link.send(datagram)
        await until(lambda: len(heard) == len(unpadded) == len(sent))
    assert sorted(heard) == sorted(sent) and set(long) <= set(unpadded)
    assert link.errors == 1 and "too long for the modem" in caplog.text


async def test_a_short_datagram_crosses_although_its_link_closes_at_once(stations, caplog):
    near, far = stations
    async with opened(KissTcp(f"{far.url}?pad=1")) as heard:
        await attached(far)
        async with opened(link := KissTcp(near.url)):
            link.send(b"abc")
        async with opened(link := KissTcp(near.url)):
            link.send(bytes(20))
        await until(lambda: len(heard) == 2)
    assert sorted(heard) == [bytes(20), b"abc"] and not caplog.messages
