"""The byte budgets, and promise 1 on the compact profile's few header bits."""

from contextlib import nullcontext

import pytest
from kits.oracle import Broken
from kits.world import COMPACT, KEY, SCHEMES, Path, World, arrived, configs, confirmed

from alc_proto.core.saved import SavedState
from alc_proto.core.sender import SenderCore
from alc_proto.errors import ConfigError, MessageSizeError

LAP = 1024  # at window 16
LOSSY = Path(loss=0.25)


def overheads(world, size):
    """For each packet, its symbols and the bytes that are not their messages."""
    for burst in 100, 1, 3:
        for _ in range(burst):
            world.send(world.rng.randbytes(size))
        world.settle()
    counts = [(len(p.masks) + (p.message is not None), datagram) for _, datagram, p in world.packets]
    return {(symbols, len(datagram) - symbols * size) for symbols, datagram in counts}


@pytest.mark.parametrize("b", [1, 2, 3])
def test_the_compact_byte_budget(b):
    world = World(b=b, forward=Path(loss=0.4), back=LOSSY, **COMPACT)
    seen = overheads(world, 4)
    assert max(symbols for symbols, _ in seen) == b
    assert max(overhead for _, overhead in seen) <= 3
    assert max(len(frame) for _, frame, _ in world.station.feedback) <= 5
    assert world.sender.stats.repair_packets > 0


@pytest.mark.parametrize("scheme", SCHEMES)
def test_the_standard_byte_budget(scheme):
    world = World(scheme=scheme, interval=1.0, forward=Path(loss=0.4), back=LOSSY)
    world.stream(200)
    for _, datagram, packet in world.packets:
        if packet.message is not None:
            assert len(datagram) <= 16 + 8 + (3 + 8) * len(packet.masks)


@pytest.mark.parametrize("size", [0, 3, 5])
def test_only_the_symbol_size_is_accepted(size):
    with pytest.raises(MessageSizeError, match="exactly 4"):
        World(**COMPACT).send(bytes(size))


@pytest.mark.parametrize("scheme", SCHEMES[:-1])
def test_zero_bytes_survive_recovery(scheme):
    world = World(scheme=scheme, **COMPACT)
    for data in b"\0\0\0\0", b"\1\0\0\0", b"\0\0\0\1":
        world.forward.lose_next = 1
        world.send(data)
        world.settle()
    assert arrived(world.records) == 1


@pytest.mark.parametrize("scheme", ["adaptive", "none"])
def test_a_deadline_shorter_than_the_agreed_window_loses_no_feedback(scheme):
    world = World(scheme=scheme, deadline=4, b=2, forward=Path(loss=0.4), **COMPACT)
    world.stream(200)
    world.settle()
    assert world.sender.stats.dropped == {}


def test_many_laps():
    world = World(first=LAP - 20, forward=LOSSY, back=Path(loss=0.7), **COMPACT)
    records = world.stream(3 * LAP + 40)
    world.settle()
    assert sum(record.seq == 0 for record in records) == 4
    assert arrived(records) > 0.98


@pytest.mark.parametrize("outage", [LAP // 2, LAP - 17, LAP - 8, LAP - 1, LAP, LAP + 1, 2 * LAP - 3])
def test_an_outage_of_about_a_lap_mixes_nothing_and_costs_at_most_two_windows(outage):
    world = World(scheme="repetition", forward=LOSSY, **COMPACT)
    world.stream(30)
    world.forward.lose_next = outage
    world.stream(outage + 32)
    records = world.stream(30)
    world.settle()
    assert confirmed(records) > 0.9


@pytest.mark.parametrize("offset", [-600, -30, -17, -16, -8, -1, 0, 1, 8, 500])
def test_without_state_a_new_run_may_start_at_any_number(offset):
    unsteady = Path(loss=0.25, late=0.3, lateness=0.9, duplicate=0.2)
    world = World(state=False, first=0, forward=unsteady, back=unsteady, **COMPACT)
    world.stream(30)
    world.restart_sender(first=(30 + offset) % LAP)
    world.stream(32)
    records = world.stream(30)
    world.settle()
    assert confirmed(records) > 0.9


def test_with_no_record_of_its_last_run_a_sender_waits_and_says_so(caplog):
    sender = SenderCore(configs(**COMPACT)[0], 0.0)
    sender.send(b"1234", 0.0)
    assert (sender.poll(18.9), sender.next_wakeup()) == (None, 19)
    assert "waiting 19" in caplog.text


@pytest.mark.parametrize("key", [None, KEY], ids=["bare", "keyed"])
def test_with_state_a_restart_costs_no_time_and_no_message(key):
    world = World(key=key, **COMPACT)
    for _ in range(20):
        world.stream(1, gap=0.1)
        world.restart_sender()
    assert [message.seq for _, message in world.station.delivered] == list(range(20))


def test_a_key_needs_state():
    config, _ = configs(key=KEY, **COMPACT)
    with pytest.raises(ConfigError, match="needs a state file"):
        SenderCore(config, 0.0)
    sender = SenderCore(config, 0.0, saved=SavedState([], 5))
    assert (sender.send(b"1234", 0.0), sender.poll(0.0) is None) == (5, False)


def test_a_sender_that_rests_for_longer_than_a_window_loses_nothing():
    world = World(forward=LOSSY, **COMPACT)
    assert confirmed(world.stream(30, gap=40)) == 1


def test_stragglers_after_silences_are_not_delivered_again():
    world = World(scheme="none", **COMPACT)
    world.stream(10)
    world.settle()
    for straggler in 3, 5, 9:
        world.wait(18)
        world.inject(world.packets[straggler][1], "sender")
    assert world.receiver.stats.delivered == 10


def test_only_a_key_protects_against_a_datagram_delayed_by_a_lap():
    bare, keyed = World(scheme="none", **COMPACT), World(scheme="none", key=KEY, **COMPACT)
    for world in bare, keyed:
        world.stream(LAP - 5)
        world.settle()
    keyed.inject(keyed.packets[0][1], "sender")
    assert keyed.receiver.stats.delivered == LAP - 5
    with pytest.raises(Broken):
        bare.inject(bare.packets[0][1], "sender")


@pytest.mark.parametrize("key", [None, KEY], ids=["bare", "keyed"])
def test_only_a_key_protects_against_a_change_of_address(key):
    world = World(scheme="repetition", key=key, back=Path(loss=1), **COMPACT)
    world.stream(5, gap=1)
    world.address = "elsewhere"
    with nullcontext() if key else pytest.raises(Broken, match="twice"):
        world.stream(5, gap=1)


def test_without_a_key_senders_are_told_apart_by_their_address():
    world, other = World(**COMPACT), World(1, **COMPACT)
    other.stream(3, gap=1)
    world.stream(3, gap=1)
    for _, datagram, _ in other.packets:
        world.receiver.receive(datagram, 7, world.now)
    assert [(m.sender_id, m.data) for m in world.receiver.messages] == [(7, r.data) for r in other.records]
