"""What the views say about real traffic."""

import asyncio
import re
import socket
from contextlib import asynccontextmanager

import pytest
from kits.link_kit import until
from kits.screen_kit import text
from rich.cells import cell_len

from alc_proto import ReceiverConfig, SenderConfig, connect, listen, memory_pair
from alc_proto.aio.proxy import Proxy
from alc_proto.cli.commands.demo import configs
from alc_proto.cli.dashboard.lines import to_ascii
from alc_proto.cli.dashboard.probes import set_tap
from alc_proto.cli.dashboard.story import STRIP, Fate, Story
from alc_proto.cli.dashboard.views import ProxyView, ReceiverView, SenderView
from alc_proto.cli.demo.sensor import open_trial
from alc_proto.cli.demo.sensor_view import CompareView, TrialView
from alc_proto.cli.plumbing import summary
from alc_proto.config import ProxyConfig
from alc_proto.core.sender import SenderCore

pytestmark = pytest.mark.one_loop
ANY_PORT = "udp://127.0.0.1:0"


def trace(tmp_path, pattern):
    (tmp_path / "trace").write_text(pattern)
    return f"trace:{tmp_path / 'trace'}"


@asynccontextmanager
async def gateway(**config):
    """A watched receiver, and a function that hands it datagrams of the test's choosing."""
    async with listen(ANY_PORT, ReceiverConfig(queue_size=100_000, **config)) as receiver:
        view = ReceiverView(receiver)
        set_tap(receiver, view.probe.tap)
        with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as sock:
            sock.connect(("127.0.0.1", int(receiver.url.rpartition(":")[2])))

            async def feed(datagrams):
                for start in range(0, len(datagrams), 100):
                    expected = receiver.stats.packets + len(batch := datagrams[start : start + 100])
                    for datagram in batch:
                        sock.send(datagram)
                    await until(lambda expected=expected: receiver.stats.packets == expected)

            yield view, feed


def packets(messages, pattern=None, **config):
    """What a link with these fates lets through from a periodic sender that hears no feedback."""
    core, sent = SenderCore(SenderConfig(interval=1, **config), 0), []
    for tick, message in enumerate(messages):
        core.send(message, tick)
        sent.append(core.poll(tick))
    return [datagram for tick, datagram in enumerate(sent) if pattern is None or pattern[tick] == "1"]


async def test_a_receiver_shows_every_fate():
    async with gateway(interval=3600) as (view, feed):
        assert "Waiting for the first packet" in await text(view)
        await feed(packets([b"m"] * 9, "110110011", scheme="repetition", b=2, window=2))
        shown = await text(view)
    assert "●●▲●●✗▲●●" in shown
    assert "● 6 arrived   ▲ 2 recovered   ○ 0 pending   ✗ 1 failed" in shown
    assert re.search(r'#3 "m" +#2 +arrived #2 +ACK  u=4 β=0', shown)
    assert re.search(r"\(2 packets\) +LOST", shown)
    assert re.search(r"link loss .* 33%  3 of 9 packets", shown)
    assert re.search(r"DFR .* 11% .* 1 of 9", shown)


async def test_a_missing_message_is_pending_until_a_late_packet_brings_it():
    first, second, third = packets([b"a", b"b", b"c"], b=1)
    async with gateway(interval=3600) as (view, feed):
        await feed([first, third])
        shown = await text(view)
        assert "●○●" in shown
        assert "ACK  u=1 β=1" in shown
        await feed([second])
        shown = await text(view)
    assert "●●●" in shown
    assert "0 of 3 packets" in shown


async def test_an_outage_longer_than_any_memory():
    async with gateway(interval=3600) as (view, feed):
        await feed(packets([b"m"] * 3003, "101" + "0" * 2999 + "1", b=1))
        shown = await text(view)
    assert "✗" + "○" * 15 + "●" in shown
    assert "○ 15 pending   ✗ 2,985 failed" in shown


@pytest.mark.parametrize(
    ("message", "spelled"),
    [
        (b"[bold red]x[/] :smile:", "[bold red]x[/] :smile:"),
        (b"\x1b[2J\r\n\x07", r"\x1b[2J\r\n\x07"),
        ("\x9b1m\u202e".encode(), r"\x9b1m\u202e"),
        (b"\xff\x00", r"\xff\x00"),
        ("日本".encode(), "日本"),
    ],
)
async def test_contents_stay_text(message, spelled):
    async with gateway() as (view, feed):
        await feed(packets([message]))
        assert f'#0 "{spelled}"' in await text(view)


async def test_a_gateway_has_a_row_for_each_sender_even_with_one_id():
    async with gateway(interval=3600) as (view, feed):
        await feed(packets([b"m"] * 4, "1111", sender_id=7) + packets([b"m"] * 4, "1011"))
        await feed(packets([b"m"] * 4, "1001", scheme="none", window=1))
        shown = await text(view)
    rows = r"50% +2 +0 +2  LOSING ✗\n \S+ .* 25% +4 +1 +0  ▲\n 7 \S+ .* 0% +4 +0 +0  ●\n"
    assert re.search(rows, shown)
    assert "ACK: got it" in shown


async def test_a_crowded_gateway_shows_the_worst_sender_first():
    crowd = [each for number in range(1, 1000) for each in packets([b"m"], sender_id=number, scheme="none")]
    async with gateway(interval=3600) as (view, feed):
        await feed(crowd + packets([b"m"] * 5, "10001", sender_id=4242, scheme="none", window=1))
        shown = await text(view, 80, 19)
    assert re.search(
        r"Senders 1 losing; 985 more not shown, none in trouble .*\n.*\n 4242 .* 2 +0 +3 ", shown
    )
    assert "ACK" not in shown


async def test_sender_and_proxy_show_their_sides(tmp_path):
    link = ProxyConfig(channel=trace(tmp_path, "1011"))
    config = SenderConfig(
        scheme="none", deadline=2, airtime="bitrate:1000000", duty_cycle=0.5, duty_period=60
    )
    async with listen(ANY_PORT) as receiver, Proxy(ANY_PORT, receiver.url, link) as proxy:
        middle = ProxyView(proxy)
        proxy.observer = middle.observe
        async with connect(proxy.url, config) as sender:
            view = SenderView(sender)
            with view.probe.attached():
                receipts = [await sender.send(b"reading")]
                assert "○ 1 pending" in await text(view)
                receipts += [await sender.send(b"reading") for _ in range(3)]
                await sender.flush()
        assert [bool(await receipt) for receipt in receipts] == [True, False, True, True]
    shown = await text(view)
    assert "●✗●●" in shown
    assert "● 3 confirmed   ○ 0 pending   ✗ 1 unconfirmed" in shown
    assert re.search(r'#0 "reading" +arrived ACK  u=1 β=0', shown)
    assert re.search(r"link loss .*%  receiver's estimate, which starts at 30%", shown)
    assert re.search(r"DFR at most .* 25%", shown)
    assert re.search(r"symbols +1.00 a message  least possible 1.\d\d at \d\d% loss", shown)
    assert re.search(r"airtime .* of 30 s in any 60 s", shown)
    assert "link rate" not in shown and "queueing" not in shown
    shown = await text(middle)
    assert "bottleneck" not in shown and "queueing" not in shown
    assert re.search(r"forward +●✗●●\n +● 3 passed   ✗ 1 lost", shown)
    assert re.search(r"link loss .* 25%", shown)


async def test_a_sender_follows_offered_messages_while_it_is_watched(tmp_path):
    link = ProxyConfig(channel=trace(tmp_path, "10111"))
    async with (
        listen(ANY_PORT) as receiver,
        Proxy(ANY_PORT, receiver.url, link) as proxy,
        connect(proxy.url, SenderConfig(scheme="none", deadline=2, tail=0)) as sender,
    ):
        view = SenderView(sender)
        with view.probe.attached():
            for _ in range(4):
                sender.offer(b"reading")
            await sender.flush()
        sender.offer(b"unwatched")
    assert re.search(r"messages +●✗●●\n", await text(view))


async def test_a_sender_shows_the_links_rate_once_it_was_the_limit():
    async with listen(ANY_PORT) as receiver, connect(receiver.url, SenderConfig(deadline=60)) as sender:
        view = SenderView(sender)
        assert await (await sender.send(b"reading"))
    assert re.search(r"link rate +-  the link has not been the limit\n queueing +[\d.]+ ms", await text(view))
    assert "rate" not in view.status()[0] and "limit" not in summary.of_sender(sender.stats)

    sender.stats.link_rate, sender.stats.queueing_delay = 16_000, 0.0421
    shown = await text(view, 80, 24 - view.free_rows)
    assert " link rate   about 128 kbit/s  got through when the link was last the limit\n" in shown
    assert " queueing    42 ms  added to the latest round trip\n" in shown
    assert shown.endswith("gaps seen so far.")
    assert "link rate about 128 kbit/s" in view.status()[0]
    assert "; the link was the limit, at about 128 kbit/s" in summary.of_sender(sender.stats)


async def test_a_proxy_shows_its_bottleneck_and_counts_what_that_drops():
    link = ProxyConfig(rate="1B/s", queue="300B")  # two datagrams fit, and neither leaves during the test
    async with listen(ANY_PORT) as receiver, Proxy(ANY_PORT, receiver.url, link) as proxy:
        view = ProxyView(proxy)
        proxy.observer = view.observe
        with socket.socket(type=socket.SOCK_DGRAM) as sock:
            for _ in range(3):
                sock.sendto(bytes(122), ("127.0.0.1", int(proxy.url.rpartition(":")[2])))
        await until(lambda: proxy.stats.dropped)
        await asyncio.sleep(0)  # the observer is called on the next turn of the loop
        shown, [status] = await text(view, 80, 24 - view.free_rows), view.status()
    assert re.search(r"forward +●●✗\n +● 0 passed   ✗ 1 lost or dropped", shown)
    assert re.search(r"bottleneck +queue 300B, rate 1B/s\n queueing +1\d\d s  the longest", shown)
    assert shown.endswith("1 bottleneck_full")
    assert re.search(r"queueing delay up to 1\d\d s; 1 dropped$", status)


@pytest.mark.parametrize(
    ("settings", "expected"),
    [
        ({"loss": "30%"}, ", bernoulli:0.3, FRP 1 "),
        ({"channel": "ge:0.2,0.6", "feedback_channel": "same"}, ", ge:0.2,0.6, back same, FRP 1 "),
        ({"rate": "1Mbit/s"}, "queue 250 ms, rate 1Mbit/s"),
        ({"rate": "2400bit/s"}, "queue 10 s, rate 2400bit/s"),
    ],
)
async def test_a_proxy_names_the_link_that_it_imitates(settings, expected):
    async with listen(ANY_PORT) as receiver, Proxy(ANY_PORT, receiver.url, ProxyConfig(**settings)) as proxy:
        assert expected in await text(ProxyView(proxy), 80)


async def test_a_sender_that_hears_nothing_shows_its_symbols_and_no_limit():
    config = SenderConfig(interval=0.01, worth=30, tail=0, window=2)
    near, far = memory_pair()
    async with connect(near, config) as sender:
        view = SenderView(sender)
        with view.probe.attached():
            assert re.search(r"window 2, worth 30(?s:.*)symbols +-\n", await text(view))
            await sender.send(b"reading")
            await sender.flush()
    await far.close()
    assert re.search(r"symbols +1.00 a packet  the least possible depends on the loss", await text(view))


async def test_the_demo_names_no_least_on_a_dead_link():
    async with open_trial(*configs({"channel": "bernoulli:1", "interval": 0.01, "window": 2})) as trial:
        await trial.run(2, asyncio.Event())
    assert "a packet  no number would do at 100% loss" in await text(TrialView([trial], 2))


async def test_a_sender_says_how_long_the_duty_cycle_holds_it():
    config = SenderConfig(scheme="none", airtime="bitrate:9600", duty_cycle=0.0003, duty_period=100)
    with pytest.raises(InterruptedError):  # leaving by an exception does not wait for the held message
        async with listen(ANY_PORT) as receiver, connect(receiver.url, config) as sender:
            view = SenderView(sender)
            await sender.send(b"first")
            await sender.send(b"second")
            await until(lambda: sender.stats.held)
            shown = await text(view)
            raise InterruptedError
    assert 50 < float(re.search(r"HELD ([\d.]+) s", shown)[1]) <= 100.1


async def test_the_demo_shows_a_loss_its_recovery_and_lost_feedback(tmp_path):
    settings = {"channel": trace(tmp_path, "1011" + "1" * 99), "frp": 0, "interval": 0.2, "tail": 0}
    async with open_trial(*configs(settings | {"scheme": "repetition", "b": 2, "window": 8})) as trial:
        await trial.run(4, asyncio.Event())
    view = TrialView([trial], 4)
    shown = await text(view)
    assert "link alone  ●✗●●\n with coding ●▲●●" in shown
    assert re.search(r'#1 "1 21.1C" +#0 +LOST', shown)
    assert re.search(r'#2 "2 21.1C" +#1 +arrived #1 +ACK  u=3 β=0 \(lost\)', shown)
    assert "#1 was missing" in shown
    assert re.search(r"symbols +1.75 a packet  least possible 1.33 at 25% loss", shown)
    assert "least possible 1.33 at 25% loss" in await text(CompareView([trial] * 6, 4), 80)

    for each in (view, CompareView([trial] * 6, 4)):
        assert len(each.frame(80, 24 - each.free_rows)) <= 24 - each.free_rows
        for width, height in [(1, 1), (13, 3), (40, 10), (80, 22), (300, 90)]:
            lines = (await text(each, width, height)).splitlines()
            assert max(map(cell_len, lines)) <= width


def test_a_story_stays_small_and_keeps_count():
    story = Story(lap=1024)
    for number in range(5000):
        story.begin(number, 0.0)
        story.settle(number, Fate.FAILED if number == 0 else Fate.ARRIVED, 0.5)
    story.settle(0, Fate.RECOVERED, 9.0)
    assert story.counts == [4999, 1, 0, 0]
    assert (len(story.fates), story.pending, story.label(4999)) == (STRIP, {}, 903)
    assert len(story.delays) < 4999


def test_ascii_keeps_the_marks_apart_and_the_columns_straight():
    assert to_ascii("●▲○✗ 日本 é β=1") == ".R?X ???? ? beta=1"
