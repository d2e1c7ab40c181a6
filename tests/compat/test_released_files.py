"""Files that the released program wrote or shipped, opened by today's."""

import json
import shutil
import socket

import pytest
from kits.cli_kit import PATIENCE
from kits.release_kit import ANY_PORT, TODAY

from alc_proto import SenderConfig, connect

COMPACT = {"compact": True, "symbol_size": 4, "interval": 0.1}
COMPACT_FLAGS = ["--compact", "--symbol-size", 4, "--interval", 0.1]


@pytest.fixture
def shipped(release, tmp_path):
    return shutil.copytree(release.tree / "tests/formats/v1", tmp_path / "v1")


@pytest.fixture
def silent():
    """A socket that takes packets and answers none."""
    with socket.socket(type=socket.SOCK_DGRAM) as sock:
        sock.bind(("127.0.0.1", 0))
        sock.settimeout(PATIENCE)
        yield sock


def url_of(sock):
    return f"udp://127.0.0.1:{sock.getsockname()[1]}"


def records(receiver):
    assert receiver.stop() == 0, receiver.stderr
    return [json.loads(line) for line in receiver.stdout.splitlines()]


def number_in(packet):
    """Of a keyed compact packet at window 16: 42 bits, after 2 of flags and 16 of sender id."""
    return int.from_bytes(packet[:8]) >> 4 & (1 << 42) - 1


async def first_packet(silent, **options):
    async with connect(url_of(silent), SenderConfig(**options, deadline=0.5, tail=0)) as sender:
        await sender.send(b"21.5")
    return silent.recv(2000)


@pytest.mark.one_loop
async def test_keys_from_the_released_keygen_open_a_released_receiver(release, tmp_path):
    keys = tmp_path / "alc.key"
    keys.write_text(release.alc("keygen").stdout + release.alc("keygen", "--sender-id", 7).stdout)
    with release.started("receive", ANY_PORT, "--format", "jsonl", "--key-file", keys) as receiver:
        for sender_id in (7, 8):
            async with connect(receiver.url, SenderConfig(key_file=keys, sender_id=sender_id)) as sender:
                assert await (await sender.send(b"21.5"))
        arrived = [(record["sender_id"], record["data"]) for record in records(receiver)]
    assert arrived == [(7, "21.5"), (8, "21.5")]


@pytest.mark.one_loop
async def test_the_counter_carries_on_from_a_released_senders_state_file(release, shipped, silent, tmp_path):
    key, state = shipped / "alc.key", tmp_path / "alc.state"
    flags = [*COMPACT_FLAGS, "--key-file", key, "--state-file", state, "--tail", 0, "--deadline", 0.5]
    release.alc("send", url_of(silent), *flags, "--sender-id", 7, stdin=b"21.4\n")
    released = number_in(silent.recv(2000))
    packet = await first_packet(silent, **COMPACT, key_file=key, state_file=state, sender_id=7)
    assert number_in(packet) == released + 1


@pytest.mark.one_loop
async def test_the_counter_carries_on_from_the_shipped_state_file(shipped, silent):
    files = {"key_file": shipped / "alc.key", "state_file": shipped / "alc.state"}
    assert number_in(await first_packet(silent, **COMPACT, **files, sender_id=7)) == 123456


@pytest.mark.one_loop
async def test_released_files_on_the_default_id_move_apart_once(shipped, silent, tmp_path):
    twins = [shutil.copy(shipped / "alc.state", tmp_path / name) for name in "ab"]
    options = COMPACT | {"key_file": shipped / "alc.key"}
    a, b, *next_time = [
        number_in(await first_packet(silent, **options, state_file=each)) for each in twins * 2
    ]
    assert min(a, b) > 123456 and abs(a - b) > 4096
    assert next_time == [a + 1, b + 1]


@pytest.mark.parametrize("is_lost", [False, True])
def test_a_released_receiver_follows_a_lone_sender_through_its_upgrade(release, shipped, tmp_path, is_lost):
    agreed, state = [*COMPACT_FLAGS, "--key-file", shipped / "alc.key"], tmp_path / "state"
    with release.started("receive", ANY_PORT, "--format", "jsonl", *agreed) as receiver:
        for version, line in (release, b"21.4"), (TODAY, b"21.5"):
            sender = version.alc(
                "send", receiver.url, *agreed, "--state-file", state, "--deadline", 20, stdin=line
            )
            assert "1 confirmed" in sender.stderr
            if is_lost:
                state.unlink()
        assert [(each["sender_id"], each["data"]) for each in records(receiver)] == [(0, "21.4"), (0, "21.5")]


@pytest.mark.one_loop
async def test_airtime_that_a_released_sender_spent_still_counts(release, silent, tmp_path):
    message = b"x" * 1000  # 20 s on the air, and an hour allows 36 s
    radio = ["--airtime", "bitrate:400", "--duty-cycle", "1%", "--deadline", 0.3]
    release.alc("send", url_of(silent), *radio, "--state-file", tmp_path / "used", stdin=message)
    assert message in silent.recv(2000)

    async def stats_with(state):
        config = SenderConfig(airtime="bitrate:400", duty_cycle="1%", deadline=0.3, state_file=state)
        async with connect(url_of(silent), config) as sender:
            await sender.send(message)
        return sender.stats

    used, fresh = await stats_with(tmp_path / "used"), await stats_with(tmp_path / "fresh")
    assert (used.packets, used.unsent) == (0, 1)
    assert (fresh.packets, fresh.unsent) == (1, 0)


def test_the_shipped_config_sets_up_todays_receiver(release, shipped):
    with TODAY.started("receive", "--config", shipped / "alc.toml") as receiver:
        agreed = ["--key-file", shipped / "alc.key", "--tag-size", 12, "--sender-id", 7]
        sender = release.alc("send", receiver.url, *agreed, stdin=b"21.5\n")
        assert [(record["sender_id"], record["data"]) for record in records(receiver)] == [(7, "21.5")]
        assert "on the air" in receiver.stderr
    assert "1 confirmed" in sender.stderr


def test_the_shipped_config_sets_up_todays_sender_and_proxy(release, shipped, silent):
    config = ["--config", shipped / "alc.toml"]
    agreed = ["--key-file", shipped / "alc.key", "--tag-size", 12]
    with (
        release.started("receive", ANY_PORT, "--format", "jsonl", *agreed) as receiver,
        TODAY.started("proxy", ANY_PORT, receiver.url, *config) as proxy,
    ):
        urls = [proxy.url, url_of(silent), "--receivers", 1]
        sender = TODAY.alc("send", *urls, *config, stdin=b"21.5\n")
        assert [(record["sender_id"], record["data"]) for record in records(receiver)] == [(7, "21.5")]
    assert "1 confirmed" in sender.stderr and "on the air" in sender.stderr
    packet = silent.recv(2000)
    kind, window = packet[0] & 3, packet[15] + 1
    assert (kind, window) == (1, 32)  # selective sends repairs of kind 1
