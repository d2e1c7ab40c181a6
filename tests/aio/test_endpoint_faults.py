"""Restarts, addresses, the duty cycle and keys, through `connect` and `listen` over loopback UDP."""

import asyncio
import logging
import socket
import time
import traceback

import pytest
from kits.cli_kit import free_port
from kits.endpoint_kit import ANY_PORT, Watched, deliver, numbered, patient, taken
from kits.link_kit import opened, until
from pydantic import ValidationError

from alc_proto import ConfigError, Link, ReceiverConfig, SenderConfig, connect, listen
from alc_proto.links.udp import UdpClient
from alc_proto.wire.keyfile import new_key


def has_ipv6():
    try:
        with socket.socket(socket.AF_INET6, socket.SOCK_DGRAM) as probe:
            probe.bind(("::1", 0))
    except OSError:
        return False
    return True


@pytest.mark.parametrize(
    ("bound", "reached"),
    [
        ("127.0.0.1", "localhost"),
        ("localhost", "127.0.0.1"),
        ("[::1]", "[::1]"),
        ("[::]", "[::1]"),
        ("[::]", "127.0.0.2"),
        ("0.0.0.0", "127.0.0.2"),
    ],
)
async def test_messages_and_feedback_pass_between_addresses(bound, reached):
    if "[::1]" in (bound, reached) and not has_ipv6():
        pytest.skip("this host has no IPv6")
    async with listen(f"udp://{bound}:0") as receiver:
        async with connect(f"udp://{reached}:{receiver.url.rpartition(':')[2]}", patient()) as sender:
            await deliver(sender, numbered(3))
        assert await taken(receiver) == numbered(3)


async def test_a_late_receiver_gets_what_met_a_closed_port():
    url = f"udp://127.0.0.1:{free_port()}"
    async with connect(url, patient()) as sender:
        receipts = [await sender.send(message) for message in numbered(5)]
        await until(lambda: sender.stats.link_errors)
        async with listen(url) as receiver:
            assert all(await asyncio.gather(*receipts))
            assert await taken(receiver) == numbered(5)


@pytest.mark.parametrize("key", [None, new_key()], ids=["plain", "keyed"])
async def test_delivery_and_feedback_follow_a_sender_that_moves(key):
    async with listen(ANY_PORT, ReceiverConfig(key=key)) as receiver:
        async with connect(link := Watched(receiver.url), patient(key=key)) as sender:
            for place in (b"a", b"b", b"c"):
                await deliver(sender, numbered(3, place))
                await sender.send(place)  # its feedback goes to the old port
                await link.move(receiver.url)
        assert receiver.pending == sender.stats.confirmed == 12
        assert receiver.stats.senders == 1


class Borrowed(Link):
    """Lends one open socket to one sender after another."""

    def __init__(self, client):
        self.client, self.receive, self.delayed = client, None, None

    async def open(self, receive):
        self.receive = receive

    def send(self, datagram, address=None):
        if self.delayed is None:
            self.client.send(datagram)
        else:
            self.delayed.append(datagram)

    async def close(self):
        pass


async def test_a_sender_restarts_on_the_same_port_with_old_packets_in_flight():
    old, new = numbered(10, b"old "), numbered(10, b"the new ")
    async with listen(ANY_PORT) as receiver:
        link = Borrowed(client := UdpClient(receiver.url))
        await client.open(lambda *arrival: link.receive(*arrival))
        link.delayed = in_flight = []
        with pytest.raises(ZeroDivisionError):
            async with connect(link, patient(sender_id=7)) as sender:
                for message in old:
                    await sender.send(message)
                raise ZeroDivisionError
        link.delayed = None
        async with connect(link, patient(sender_id=7)) as sender:
            for index, message in enumerate(new):
                if index % 2:  # the others are lost, so these hold repairs that are still unsolved
                    client.send(in_flight[index])
                await deliver(sender, [message])
        await client.close()
        messages = [await receiver.receive() for _ in range(receiver.pending)]
    runs = {}
    for message in messages:
        runs.setdefault(message.run_id, []).append(message.data)
    second, first = runs.values()
    assert second == new
    assert set(old[1::2]) <= set(first) <= set(old)
    assert len(set(first)) == len(first)


@pytest.mark.one_loop
async def test_the_duty_cycle_holds_at_a_slow_link_and_the_wait_is_shown(caplog):
    def dawdle(index):
        time.sleep(0.03 * (index == 0))

    config = patient(airtime="bitrate:80000", duty_cycle="5%", duty_period=0.4, scheme="none")
    async with listen(ANY_PORT) as receiver, connect(link := Watched(receiver.url, dawdle), config) as sender:
        waits = set()
        for message in numbered(8, bytes(40)):
            await sender.send(message)
            waits.add(sender.stats.held_for)
    for start, _ in link.sent:
        assert sum(len(datagram) for at, datagram in link.sent if start <= at <= start + 0.4) <= 200
    assert sender.stats.confirmed == 8
    assert sender.stats.airtime == pytest.approx(sender.stats.bytes_sent / 10_000)
    assert sender.stats.held > 0
    assert 0 < max(waits) <= min(0.41, sender.stats.held_total)
    assert "the duty cycle holds the next packet back for" in caplog.text


@pytest.mark.one_loop
async def test_a_receivers_spent_airtime_outlives_it_and_a_run_without_limits(tmp_path, caplog):
    limits = {"airtime": "bitrate:8000", "duty_cycle": 1e-5}  # 36 bytes an hour
    sent = []
    for options in (limits, {}, limits, limits):
        async with listen(ANY_PORT, ReceiverConfig(state_file=tmp_path / "state", **options)) as receiver:
            async with connect(receiver.url, SenderConfig(deadline=0.1)) as sender:
                await sender.send(b"x")
            await until(lambda: receiver.pending)
        sent.append(receiver.stats.bytes_sent if options else 0)
    assert sent[0] > 36 / 3
    assert sum(sent) <= 36
    assert "feedback is held back" in caplog.text


@pytest.mark.one_loop
async def test_keys_admit_their_own_senders_and_stay_out_of_sight(tmp_path, caplog):
    caplog.set_level(logging.DEBUG, "alc_proto")
    shared, own, wrong = new_key(), new_key(), new_key()
    (file := tmp_path / "keys").write_text(f"{shared}\n7 {own}\n")
    async with listen(ANY_PORT, ReceiverConfig(key_file=file)) as receiver:
        for options in ({"key": shared}, {"key": own, "sender_id": 7}, {"key_file": file, "sender_id": 7}):
            async with connect(link := Watched(receiver.url), patient(**options)) as sender:
                await deliver(sender, [b"a secret"])
            assert not any(b"secret" in datagram for _, datagram in link.sent)
        async with opened(replay := UdpClient(receiver.url)):
            replay.send(link.sent[0][1])
            await until(lambda: receiver.stats.dropped.get("duplicate"))

        for options in ({"key": wrong, "sender_id": 3}, {"key": shared, "sender_id": 7}, {}):
            before = sum(receiver.stats.dropped.values())
            async with connect(receiver.url, SenderConfig(deadline=0.05, tail=0, **options)) as sender:
                assert not await (await sender.send(b"an intruder"))
            await until(lambda: sum(receiver.stats.dropped.values()) > before)  # noqa: B023
        assert await taken(receiver) == [b"a secret"] * 3
    assert "wrong key for sender 3" in caplog.text

    config = ReceiverConfig(key=shared, sender_keys={7: own})
    shown = f"{caplog.text} {config} {config!r} {config.model_dump()} {config.model_dump_json()}"
    for key in (shared, own, wrong):
        assert key[-16:] not in shown
        assert repr(bytes.fromhex(key[-64:]))[2:-1] not in shown


@pytest.mark.one_loop
@pytest.mark.parametrize(
    ("field", "form", "hint"),
    [
        ("key_file", "alc1-{}", "that is a key"),
        ("key_file", "7 alc1-{}", "that is a key"),
        ("key_file", "{}", "cannot read the key file <key>"),
        ("state_file", "alc1-{}", "that is a key"),
        ("key", "alc1-{}0", "as 'alc keygen' prints it"),
        ("key", "{:.32}", "as 'alc keygen' prints it"),
        ("interval", "alc1-{}", "not a duration"),
    ],
)
async def test_a_misplaced_key_is_not_quoted(field, form, hint):
    digits = new_key()[-64:]
    with pytest.raises((ConfigError, ValidationError), match=hint) as caught:
        async with listen(ANY_PORT, ReceiverConfig(**{field: form.format(digits)})):
            pass
    assert digits[:16] not in repr(caught.value) + "".join(traceback.format_exception(caught.value))


@pytest.mark.one_loop
async def test_compact_receivers_at_the_default_id_are_told_apart_by_their_links(tmp_path):
    compact = {"compact": True, "symbol_size": 1, "interval": 0.02, "scheme": "none"}
    config = SenderConfig(**compact, deadline=2, state_file=tmp_path / "state")
    async with (
        listen(ANY_PORT, ReceiverConfig(**compact)) as one,
        listen(ANY_PORT, ReceiverConfig(**compact)) as other,
        connect([one.url, Watched(other.url, lambda index: index == 1)], config) as sender,
    ):
        receipts = [await sender.send(message) for message in numbered(3)]
    assert [bool(receipt.outcome) for receipt in receipts] == [True, False, True]


@pytest.mark.one_loop
@pytest.mark.parametrize(
    ("options", "before"),
    [({"compact": True, "symbol_size": 1, "interval": 10}, 0), ({"interval": 10, "deadline": 10}, 1)],
    ids=["a quiet start", "a tick as long as the deadline"],
)
async def test_send_accepts_nothing_that_flush_would_need_two_deadlines_for(options, before):
    with pytest.raises(TimeoutError):
        async with listen(ANY_PORT) as receiver, connect(receiver.url, SenderConfig(**options)) as sender:
            await deliver(sender, numbered(before))
            await asyncio.wait_for(sender.send(b"x"), 0.1)
    assert sender.stats.accepted == before


@pytest.mark.one_loop
@pytest.mark.parametrize(
    ("airtime", "slows"), [("bitrate:2400", False), ("bitrate:2400,half-duplex", True), ("lora:sf=7", True)]
)
async def test_over_udp_only_a_radio_leaves_time_for_the_answer(airtime, slows, caplog):
    """The packet takes about 55 ms, and so fits the interval, but not with its ACK."""
    config = patient(airtime=airtime, interval=0.08)
    async with listen(ANY_PORT) as receiver, connect(receiver.url, config) as sender:
        await deliver(sender, [b"x"])
    assert ("slowing down" in caplog.text) == slows
