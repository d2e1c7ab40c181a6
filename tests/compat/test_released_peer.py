"""Each released `alc` and today's, one at each end of a lossy link."""

import asyncio
import json
import random
from dataclasses import dataclass

import pytest
from kits.endpoint_kit import deliver, numbered
from kits.release_kit import ANY_PORT, TODAY, Version

from alc_proto import Proxy, ProxyConfig, SenderConfig, connect, listen
from alc_proto.aio.endpoint import core_of

pytestmark = pytest.mark.one_loop

# The delay keeps a window of messages in flight, so a sender has reason to want a larger one.
LOSSY = ProxyConfig(channel="bernoulli:0.2", frp=0.8, delay=0.005, seed=1)
SYMBOL_SIZE = 12
COMPACT = ["--compact", "--symbol-size", SYMBOL_SIZE, "--interval", "40ms"]


@dataclass
class Ends:
    sender: Version
    receiver: Version


@pytest.fixture(params=["released_to_today", "today_to_released"])
def ends(request, release):
    return Ends(release, TODAY) if request.param == "released_to_today" else Ends(TODAY, release)


@pytest.fixture
def keyed(release):
    return ["--key-file", release.tree / "tests/formats/v1/alc.key"]


def of_any_size(count):
    """Among them are the empty message, one that ends like padding, and one whose width takes 3 bytes."""
    rng = random.Random(1)
    awkward = [b"", b"\x01\x00", rng.randbytes(300)]
    return [rng.choice(awkward) if n % 5 == 0 else rng.randbytes(rng.randrange(40)) for n in range(count)]


def of_one_size(count):
    rng = random.Random(1)
    return [rng.randbytes(SYMBOL_SIZE) for _ in range(count)]


async def assert_all_cross(ends, messages, *, both=(), send=(), receive=()):
    """Each message is delivered once and confirmed, some by repairs, and neither end refuses a frame."""
    lines = "".join(f"{message.hex()}\n" for message in messages).encode()
    with ends.receiver.started("receive", ANY_PORT, "--format", "jsonl", *both, *receive) as receiver:
        async with Proxy(ANY_PORT, receiver.url, LOSSY) as proxy:
            command = ["send", proxy.url, "--format", "hex", *both, *send]
            sender = await asyncio.to_thread(ends.sender.alc, *command, stdin=lines)
        assert receiver.stop() == 0, receiver.stderr
        records = [json.loads(line) for line in receiver.stdout.splitlines()]
        said = f"sender: {sender.stderr}receiver: {receiver.stderr}"

    assert sorted(bytes.fromhex(record["hex"]) for record in records) == sorted(messages), said
    assert f"{len(messages)} messages: {len(messages)} confirmed, 0 unconfirmed" in sender.stderr, said
    assert "dropped" not in said
    assert any(record["recovered"] for record in records), said
    assert proxy.stats.lost and proxy.stats.feedback_lost


async def test_both_ends_at_their_defaults(ends):
    await assert_all_cross(ends, of_any_size(400))


async def test_a_default_sender_and_a_receiver_that_accepts_a_window_of_16(ends):
    await assert_all_cross(ends, of_any_size(400), receive=["--max-window", 16])


async def test_a_released_sender_with_the_largest_window(release):
    await assert_all_cross(Ends(release, TODAY), of_any_size(600), send=["--window", 256, "--deadline", 20])


async def test_keyed(ends, keyed):
    """A long sender id and the paper's kind of repair ride along, to spare a pair of processes each."""
    send = ["--sender-id", 300, "--scheme", "selective"]
    await assert_all_cross(ends, of_any_size(100), both=keyed, send=send)


async def test_compact(ends, tmp_path):
    await assert_all_cross(ends, of_one_size(25), both=COMPACT, send=["--state-file", tmp_path / "state"])


async def test_compact_keyed(ends, keyed, tmp_path):
    send = ["--sender-id", 7, "--state-file", tmp_path / "state"]
    await assert_all_cross(ends, of_one_size(25), both=[*COMPACT, *keyed], send=send)


def test_a_peer_that_would_import_other_code_refuses_to_run(tmp_path):
    with pytest.raises(AssertionError, match="alc_proto came from"):
        Version(tree=tmp_path, site=tmp_path).alc("keygen")


@pytest.mark.parametrize("max_window", [16, 64, 256])
def test_a_live_sender_keeps_its_pace_with_a_released_receiver(max_window, release):
    """The first release grants nothing, so the window stays at 16 and moves on whatever is confirmed."""
    with release.started("receive", ANY_PORT, "--max-window", max_window) as receiver:
        lines = [b"%d" % n for n in range(200)]
        sender = TODAY.alc("send", receiver.url, "--live", "--deadline", 20, stdin=b"\n".join(lines))
        assert receiver.stop() == 0
        assert sorted(receiver.stdout.splitlines()) == sorted(lines)
    assert "200 confirmed" in sender.stderr


@pytest.mark.parametrize("max_window", [16, 256])
async def test_a_sender_whose_window_has_grown_carries_on_with_a_released_receiver(max_window, release):
    config, windows = SenderConfig(deadline=4), set()
    async with listen(ANY_PORT) as today, connect(today.url, config) as sender:
        core_of(sender).tap = lambda frame: windows.add(getattr(frame, "window", None))
        await deliver(sender, numbered(500))
        await today.close()
        with release.started("receive", today.url, "--max-window", max_window) as receiver:
            await asyncio.to_thread(lambda: receiver.url)
            await deliver(sender, [b"first"])
            await deliver(sender, numbered(100))
            assert receiver.stop() == 0
            assert sorted(receiver.stdout.splitlines()) == sorted([b"first", *numbered(100)])
    assert 256 in windows
