"""One sender heard by several receivers."""

import pytest
from kits.world import COMPACT, PROFILES, SCHEMES, Path, World, configs, confirmed

from alc_proto.core.receiver import ReceiverCore
from alc_proto.core.sender import SenderCore


def everyone_has(world, record):
    return all(record.holders & station.holders for station in world.stations)


@pytest.mark.parametrize("profile", PROFILES)
@pytest.mark.parametrize("scheme", SCHEMES[:-1])
def test_confirmed_means_that_every_receiver_has_it(scheme, profile):
    world = World(
        receivers=3, scheme=scheme, forward=Path(loss=0.2), back=Path(loss=0.1), **PROFILES[profile]
    )
    records = world.stream(60)
    world.settle()
    assert confirmed(records) > 0.8
    assert all(everyone_has(world, record) for record in records if record.outcome)


def test_one_receivers_word_is_not_enough():
    world = World(receivers=2, scheme="none")
    world.stations[1].forward.lose_next = 1
    partial, whole = world.stream(2)
    world.settle()
    assert (bool(partial.outcome), bool(whole.outcome)) == (False, True)


@pytest.mark.parametrize("window", [1, 16])
@pytest.mark.parametrize("ever_heard", [False, True])
def test_a_silent_receiver_leaves_flow_control_and_may_return(ever_heard, window):
    world = World(receivers=3, window=window)
    absent = world.stations[2]
    world.stream(20 * ever_heard)
    world.settle()
    absent.forward.loss = 1
    records = world.stream(200)
    world.settle()
    assert world.now < 10
    assert confirmed(records) > 0.9

    absent.forward.loss = 0
    world.stream(5, gap=0.1)
    absent.forward.lose_next = 2
    record = world.send()
    world.settle()
    assert record.outcome and everyone_has(world, record)


def test_a_silent_receiver_holds_up_a_sender_without_a_tail_for_one_deadline_only():
    world = World(receivers=2, scheme="none")
    world.stations[1].forward.loss = 1
    records = world.stream(200)
    world.settle()
    assert world.now < 10
    assert confirmed(records[16:]) == 1


@pytest.mark.parametrize("interval", [None, 1.0])
def test_a_common_outage_silences_no_one(interval):
    world = World(receivers=2, scheme="none", interval=interval)
    world.stream(10, gap=1)
    for station in world.stations:
        station.forward.lose_next = 100
    world.stations[1].forward.lose_next += 1
    world.stream(100, gap=1)
    partial, whole = world.stream(2, gap=1)
    world.settle()
    assert (bool(partial.outcome), bool(whole.outcome)) == (False, True)


@pytest.mark.parametrize("restarted", [1, 2])
@pytest.mark.parametrize("interval", [None, 1.0])
def test_restarted_receivers_get_their_places_back(interval, restarted):
    world = World(receivers=2, interval=interval, forward=Path(loss=0.1))
    world.stream(20)
    for station in world.stations[:restarted]:
        world.restart_receiver(station=station)
    world.stream(100, gap=1)
    records = world.stream(50)
    world.settle()
    assert confirmed(records) > 0.9
    assert all(everyone_has(world, record) for record in records if record.outcome)


@pytest.mark.parametrize(
    ("ids", "links", "confirms"),
    [
        ((1, 2), (0, 1), 1),
        ((1, 1), (0, 1), 1),
        ((1, 2), (0, 0), 0),  # a restart, with a random id
        ((1, 1), (None, None), 0),  # a restart, with an id that was set
        ((1, 2), (None, None), 1),
    ],
)
def test_two_answers_confirm_for_two_receivers_unless_link_or_id_shows_a_restart(ids, links, confirms):
    sender = SenderCore(configs(receivers=2)[0], 0.0)
    sender.send(b"21.5", 0.0)
    packet = sender.poll(0.0)
    for receiver_id, link in zip(ids, links, strict=True):
        receiver = ReceiverCore(configs({"receiver_id": receiver_id})[1], 0.0)
        receiver.receive(packet, "sender", 0.01)
        sender.receive(receiver.poll(0.01)[0], 0.02, link=link)
    assert (sender.stats.feedback_frames, sender.stats.confirmed) == (2, confirms)


def test_a_receiver_too_many_is_named_and_confirms_nothing(caplog):
    world = World(receivers=2, first=0, scheme="none")
    other = World(first=0, scheme="none", receiving={"receiver_id": 9})
    world.stream(1, gap=1)
    other.stream(2, gap=0.1)
    world.forward.loss = 1
    record = world.send()
    world.wait(0.1)
    world.inject_feedback(other.station.feedback[1][1])
    assert (record.outcome, world.sender.stats.dropped) == (None, {"extra_receiver": 1})
    assert "more than 2 receivers" in caplog.text


def test_one_stream_for_three_takes_fewer_bytes_than_three_streams():
    sent = {}
    for receivers in 1, 3:
        world = World(receivers=receivers, forward=Path(loss=0.2), **COMPACT)
        assert sum(everyone_has(world, record) for record in world.stream(200)) > 190
        sent[receivers] = world.sender.stats.bytes_sent
    assert sent[3] < 0.6 * 3 * sent[1]


@pytest.mark.parametrize("budget", [None, 0.2, 0.07])
@pytest.mark.parametrize("seed", range(5))
def test_compact_receivers_left_at_one_id_do_not_confirm_in_each_others_name(seed, budget, caplog):
    lossy = {"forward": Path(loss=0.4), "back": Path(loss=0.3)}
    world = World(seed, receivers=2, b=2, receiving={"feedback_budget": budget}, **lossy, **COMPACT)
    for station in world.stations:
        station.config = station.config.model_copy(update={"receiver_id": None})
        world.restart_receiver(station=station)
    records = world.stream(400)
    world.settle()
    assert not all(everyone_has(world, record) for record in records)
    assert all(everyone_has(world, record) for record in records if record.outcome)
    assert "give each its own receiver id" in caplog.text


@pytest.mark.parametrize(("absent", "budget"), [(1, None), (0, None), (0, 0.3)])
def test_a_compact_receiver_that_was_never_there_is_not_waited_for(absent, budget):
    paths = {"forward": Path(loss=0.1), "back": Path(duplicate=0.01)}
    world = World(receivers=2, receiving={"feedback_budget": budget}, **paths, **COMPACT)
    world.stations[absent].forward.loss = 1
    records = world.stream(400)
    world.settle()
    assert confirmed(records[200:]) > 0.9
