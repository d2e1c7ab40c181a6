"""Keys, junk, nonsense and floods."""

import logging
from dataclasses import replace
from random import Random
from zlib import crc32

import pytest
from kits.nonsense import nonsense_feedback, nonsense_packet
from kits.oracle import footprint
from kits.world import COMPACT, KEY, PROFILES, SCHEMES, Path, World, configs, confirmed
from pydantic import ValidationError

from alc_proto.coding.vectors import Coding
from alc_proto.config import ReceiverConfig, SenderConfig
from alc_proto.core.receiver import ReceiverCore
from alc_proto.core.sender import SenderCore
from alc_proto.wire.frames import Packet
from alc_proto.wire.profiles import codec_for

OTHER_KEY = bytes(32)
CUT = Path(loss=1)
keyed = pytest.mark.parametrize("profile", ["keyed", "compact-keyed"])


def altered(datagram):
    """Every flip of one bit, every truncation, and two extensions."""
    number, size = int.from_bytes(datagram), len(datagram)
    flips = [(number ^ 1 << bit).to_bytes(size) for bit in range(8 * size)]
    return [*flips, *(datagram[:end] for end in range(size)), datagram + b"\0", datagram + bytes(70_000)]


def dropped(core):
    return sum(core.stats.dropped.values())


def hello(sender_id, seq=0, periodic=False):
    return Packet(sender_id, seq, 0, 0, 16, periodic, Coding.PREFIX, b"hi")


@pytest.mark.parametrize("profile", ["standard", "keyed", "compact-keyed"])
def test_altered_and_reflected_datagrams_deliver_and_confirm_nothing(profile):
    world = World(forward=CUT, back=CUT, **PROFILES[profile])
    records = world.stream(3, gap=0.1)
    packet = world.packets[-1][1]
    for datagram in altered(packet):
        world.inject(datagram)
    assert (dropped(world.receiver), world.receiver.stats.senders) == (len(altered(packet)), 0)
    assert world.station.delivered == world.station.feedback == []

    world.inject(packet)
    feedback = world.station.feedback[0][1]
    for datagram in *altered(feedback), packet:
        world.inject_feedback(datagram)
    world.inject(feedback)
    assert (dropped(world.sender), confirmed(records)) == (len(altered(feedback)) + 1, 0)
    assert world.receiver.stats.packets == 1
    world.inject_feedback(feedback)
    assert confirmed(records) > 0


@keyed
def test_replays_deliver_nothing_confirm_nothing_and_do_not_redirect_feedback(profile):
    world = World(**PROFILES[profile])
    for _ in range(2):
        world.restart_sender()
        world.back.lose_next = 2  # so that there are repair-only packets too
        world.stream(1, gap=3)
        world.stream(20)
        world.settle()
    heard = [datagram for _, datagram, _ in world.packets]
    world.forward.loss = 1
    records = world.stream(2)
    for datagram in heard:
        world.inject(datagram)
    for _, frame, _ in list(world.station.feedback):
        world.inject_feedback(frame)
    world.settle()
    assert (world.receiver.stats.delivered, confirmed(records)) == (42, 0)
    assert dropped(world.receiver) == len(heard)
    assert {address for _, _, address in world.station.feedback} == {"sender"}


@keyed
@pytest.mark.parametrize(
    "differs", [{"key": None}, {"key": OTHER_KEY}, {"tag_size": 4}], ids=["unkeyed", "key", "tag"]
)
def test_a_stranger_with_the_same_id_gets_nowhere(differs, profile):
    world, stranger = World(**PROFILES[profile]), World(1, **PROFILES[profile] | differs)
    world.stream(2)
    world.settle()
    stranger.stream(10, gap=1)
    world.forward.loss = 1
    record = world.send()
    for _, datagram, _ in stranger.packets:
        world.inject(datagram)
    for _, frame, _ in stranger.station.feedback:
        world.inject_feedback(frame)
    world.settle()
    assert (dropped(world.receiver), world.receiver.stats.delivered) == (len(stranger.packets), 2)
    assert (dropped(world.sender), bool(record.outcome)) == (len(stranger.station.feedback), False)
    assert {address for _, _, address in world.station.feedback} == {"sender"}


@keyed
@pytest.mark.parametrize(
    ("receiving", "complaint"),
    [
        ({"key": OTHER_KEY}, "wrong key for sender 7"),
        ({"sender_keys": {7: OTHER_KEY}}, "wrong key for sender 7"),
        ({"key": None, "sender_keys": {8: KEY}}, "no key for sender 7"),
        ({"key": OTHER_KEY, "sender_keys": {7: KEY}}, None),
        ({"sender_keys": {8: OTHER_KEY}}, None),
    ],
)
def test_a_senders_own_key_comes_first_and_a_wrong_one_is_named(receiving, complaint, profile, caplog):
    world = World(sender_id=7, receiving=receiving, **PROFILES[profile])
    assert confirmed(world.stream(5, gap=1)) == (complaint is None)
    assert [complaint in message for message in caplog.messages] == ([True] if complaint else [])


@keyed
def test_messages_are_not_readable_on_the_link(profile):
    world = World(scheme="repetition", back=CUT, **PROFILES[profile])
    for _ in range(5):
        world.send(b"open")
    assert not any(b"open" in datagram for _, datagram, _ in world.packets)


@keyed
def test_no_nonce_comes_twice_across_restarts(profile):
    """A packet's nonce is its number and repeat; feedback carries its own."""
    world = World(receivers=2, forward=Path(loss=0.4), **PROFILES[profile])
    for _ in range(30):
        world.stream(world.rng.randint(1, 4), gap=world.rng.choice([0, 3]))
        world.restart_sender(first=0)
        world.restart_receiver()
    parse = world.receiver.codec.parse_packet
    names = [
        (packet.number, packet.repeat) for packet in (parse(datagram) for _, datagram, _ in world.packets)
    ]
    place = slice(0, 8) if world.config.compact else slice(2, 14)
    nonces = [frame[place] for station in world.stations for _, frame, _ in station.feedback]
    assert len(set(names)) == len(names) > 50
    assert len(set(nonces)) == len(nonces) > 50


@keyed
def test_equal_contents_never_look_alike(profile):
    """Under a repeated nonce they would."""
    world = World(scheme="repetition", b=1, forward=CUT, **PROFILES[profile])
    for _ in range(3):
        for _ in range(2):
            world.send(b"same")
            world.settle()
        world.restart_sender()
    tails = [(datagram[-12:-8], packet.message) for _, datagram, packet in world.packets]
    assert len(set(tails)) == len(tails) > 50


@keyed
def test_keys_appear_in_no_repr_log_or_error(profile, caplog):
    caplog.set_level(logging.DEBUG)
    world = World(receiving={"sender_keys": {0: KEY[::-1]}}, **PROFILES[profile])
    world.stream(3, gap=1)
    things = [world.sender, world.receiver, world.sender.codec, world.config, world.station.config]
    shown = [caplog.text, world.config.model_dump_json(), repr(world.sender.save(world.now))]
    shown += [f"{thing!r} {thing} {vars(thing)}" for thing in things]
    for bad in {"key": KEY[1:]}, {"key": KEY, "window": 0}, {"key": KEY, "compact": True}, {"keys": KEY}:
        with pytest.raises(ValidationError) as error:
            SenderConfig(**bad)
        shown.append(f"{error.value} {error.value!r}")
    for part in KEY[4:12], KEY[11:3:-1]:
        assert not any(form in text for text in shown for form in (part.decode(), part.hex()))


@pytest.mark.parametrize("profile", PROFILES)
def test_junk_is_counted_and_the_log_stays_short(profile, caplog):
    rng, world = Random(0), World(**PROFILES[profile])
    sender, receiver = world.sender, world.receiver
    for step in range(3000):
        junk, now = rng.randbytes(rng.randrange(40)), step / 20
        if step % 2:
            junk = bytes([0x40 | rng.randrange(64)]) + junk
            junk += crc32(junk).to_bytes(4)
        before = receiver.stats.packets + dropped(receiver)
        receiver.receive(junk, step, now)
        sender.receive(junk, now)
        assert receiver.stats.packets + dropped(receiver) > before
        receiver.messages.clear()
    assert sender.stats.feedback_frames + dropped(sender) == 3000
    reasons = len(sender.stats.dropped) + len(receiver.stats.dropped)
    assert 0 < len(caplog.records) <= 3 * reasons  # in three minutes


@pytest.mark.parametrize("window", [1, 4, 16, 256])
@pytest.mark.parametrize("profile", ["standard", "periodic", "compact"])
@pytest.mark.parametrize(("scheme", "coding"), [("adaptive", "PREFIX"), ("blind", "XOR"), ("none", "COPY")])
def test_a_receiver_survives_well_formed_nonsense(scheme, coding, profile, window):
    config, receiving = configs(scheme=scheme, window=window, **PROFILES[profile])
    receiver, codec, rng = ReceiverCore(receiving, 0.0), codec_for(config), Random(window)
    now = spare = 0
    for step in range(400):
        datagram = codec.build_packet(nonsense_packet(rng.randrange, config, Coding[coding], step))
        before = receiver.stats.packets + dropped(receiver)
        receiver.receive(datagram, "peer", now)
        assert receiver.stats.packets + dropped(receiver) > before
        spare += 3 * len(datagram)
        now += rng.choice([0, 1, 1, 5])
        while rng.random() < 0.8 and (answer := receiver.poll(now)):
            codec.parse_feedback(answer[0])
            spare -= len(answer[0])
        assert spare >= 0
        receiver.messages.clear()
    assert receiver.stats.packets > 0


@pytest.mark.parametrize("late", [0, 0.5])
def test_repairs_that_decode_to_no_message_end_the_nacks(late):
    receiver, codec = ReceiverCore(ReceiverConfig(interval=1.0), 0.0), codec_for(SenderConfig())
    receiver.receive(codec.build_packet(hello(1, periodic=True)), "peer", 0.0)
    assert receiver.poll(0.0)
    now = receiver.next_wakeup() + late
    unmarked = replace(hello(1, 1, periodic=True), message=None, masks=[1], symbols=[0], width=1)
    receiver.receive(codec.build_packet(unmarked), "peer", now)
    assert (receiver.poll(now), receiver.poll(now + 2)) == (None, None)
    assert receiver.stats.dropped == {"malformed": 1}


@pytest.mark.parametrize("receivers", [1, 3])
@pytest.mark.parametrize("profile", ["standard", "periodic", "compact"])
@pytest.mark.parametrize("scheme", SCHEMES)
def test_a_sender_survives_well_formed_nonsense(scheme, profile, receivers):
    config, receiving = configs(scheme=scheme, receivers=receivers, **PROFILES[profile])
    sender, codec, rng = SenderCore(config, 0.0), codec_for(receiving), Random(0)
    packets, frames = [], 0
    for step in range(200):
        now = step * 0.7
        if sender.has_room() and rng.random() < 0.7:
            sender.send(b"1234", now)
        while (datagram := sender.poll(now)) is not None:
            packets.append(codec.parse_packet(datagram))
        if packets:
            feedback = nonsense_feedback(rng.randrange, config, rng.choice(packets[-5:]))
            sender.receive(codec.build_feedback(feedback), now)
            frames += 1
    assert sender.poll(1000.0) is None
    assert sender.stats.feedback_frames + dropped(sender) == frames
    assert len(sender.outcomes) == sender.stats.accepted > 20


@pytest.mark.slow
def test_a_flood_of_100_000_ids_leaves_memory_bounded_and_senders_served():
    world = World(interval=1.0, forward=Path(loss=0.2), receiving={"max_senders": 200, "interval": 1.0})
    receiver, codec = world.receiver, world.sender.codec
    world.stream(10)
    sizes = []
    for batch in range(100):
        for sender_id in range(1000 * batch + 1, 1000 * batch + 1001):
            for seq in range(1 + (sender_id % 20 == 0)):  # some come twice, to look established
                receiver.receive(codec.build_packet(hello(sender_id, seq, periodic=True)), "flood", world.now)
            receiver.messages.clear()
        world.station.credit["flood"] += 3 * 17 * 1000
        world.send()
        if batch in (9, 99):
            sizes.append(footprint(receiver))
    world.settle()
    assert confirmed(world.records) > 0.97
    assert receiver.stats.senders == 200
    assert sizes[1] < 1.5 * sizes[0]

    world.restart_sender()
    assert confirmed(world.stream(10, gap=1)) > 0.7


@pytest.mark.parametrize("max_senders", [1, 2, 8])
def test_a_table_full_of_dead_runs_takes_a_new_one(max_senders):
    world = World(receiving={"max_senders": max_senders})
    for _ in range(20):
        assert confirmed(world.stream(3, gap=10)) == 1
        assert world.receiver.stats.senders <= max_senders
        world.restart_sender()


@pytest.mark.parametrize(
    "options", [{"interval": 1.0}, COMPACT | {"symbol_size": 1}], ids=["standard", "compact"]
)
def test_credit_earned_at_one_address_is_not_spent_on_another(options):
    world = World(**options)
    world.stream(50)
    world.settle()
    world.address = "victim"
    world.send()
    world.wait(100)
    received = len(world.packets[-1][1])
    sent = sum(len(frame) for _, frame, address in world.station.feedback if address == "victim")
    assert 0 < sent <= 3 * received
