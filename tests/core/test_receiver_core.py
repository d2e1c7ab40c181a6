"""The receiver's NACKs, queue, duty cycle and table of senders."""

import pytest
from kits.world import PROFILES, Path, World, arrived, confirmed

from alc_proto.config import ReceiverConfig, SenderConfig
from alc_proto.core.receiver import ReceiverCore
from alc_proto.core.sender import SenderCore
from alc_proto.errors import ConfigError

TOLD = {"interval": 1.0}


def nacks(world):
    """(time, ticks missed) of each."""
    frames = [(time, world.sender.codec.parse_feedback(frame)) for time, frame, _ in world.station.feedback]
    return [(time, feedback.missed) for time, feedback in frames if not feedback.ack]


@pytest.mark.parametrize("options", [TOLD | {"receiving": TOLD}, TOLD, PROFILES["compact"]], ids=str)
def test_a_nack_comes_in_time_for_the_next_tick(options):
    world = World(scheme="selective", b=2, **options)
    world.stream(10, gap=1.0)
    world.forward.lose_next = 1
    lost, _ = world.stream(2, gap=1.0)
    [(time, missed)] = nacks(world)
    assert (10 < time < 11 - world.back.delay, missed) == (True, 1)
    assert [time for time, message in world.station.delivered if message.seq == lost.seq] == [
        pytest.approx(11.01)
    ]


@pytest.mark.parametrize("window", [1, 2, 16, 256])
def test_nacks_stop_after_a_window_of_silence(window):
    world = World(interval=1.0, window=window)
    world.stream(200)
    world.wait(1000)
    assert [missed for _, missed in nacks(world)] == list(range(1, window))


def test_one_packet_earns_few_nacks():
    world = World(interval=1.0, window=256, receiving=TOLD)
    world.send(b"")
    world.wait(1000)
    assert [len(datagram) for _, datagram, _ in world.packets] == [15]
    assert 15 < world.receiver.stats.bytes_sent <= 45


def test_a_sender_without_ticks_gets_no_nacks():
    world = World(forward=Path(loss=0.3), receiving=TOLD)
    world.stream(100, gap=1.0)
    assert world.receiver.stats.nacks == 0 < world.receiver.stats.feedback_frames


def test_a_late_timer_sends_one_nack_for_all_the_ticks_it_missed():
    world = World(interval=1.0)
    world.stream(20)
    world.settle()
    world.suspend_receiver(9.9)
    world.wait(10)
    assert [missed for _, missed in nacks(world)] == [9]


@pytest.mark.parametrize("budget", [0, 0.07, 0.5])
def test_acks_and_nacks_together_stay_within_the_budget(budget):
    world = World(interval=1.0, forward=Path(loss=0.3), receiving={"feedback_budget": budget})
    world.stream(600)
    assert 0.25 * 600 * budget <= world.receiver.stats.feedback_frames <= 600 * budget * 1.05


@pytest.mark.parametrize("profile", PROFILES)
def test_a_slow_consumer_bounds_the_queue_and_is_confirmed_nothing_that_it_lost(profile):
    world = World(receiving={"queue_size": 10}, **PROFILES[profile])
    world.station.consuming = False
    records = world.stream(40)
    world.settle()
    assert [message.data for message in world.receiver.messages] == [record.data for record in records[:10]]
    assert (confirmed(records[:10]), confirmed(records[10:])) == (1, 0)
    assert world.receiver.stats.dropped["queue_full"] >= 30


def test_a_consumer_that_catches_up_in_time_loses_nothing():
    world = World(receiving={"queue_size": 4})
    world.station.consuming = False
    records = world.stream(16)
    world.wait(1)
    world.station.consuming = True
    world.receiver.messages.clear()
    world.settle()
    assert confirmed(records) == 1


@pytest.mark.parametrize("profile", PROFILES)
def test_feedback_keeps_to_the_duty_cycle(profile):
    duty = {"airtime": "bitrate:8000", "duty_cycle": 0.003, "duty_period": 100, "link_overhead": 5}
    world = World(forward=Path(loss=0.2), receiving=duty, **PROFILES[profile])
    records = world.stream(400, gap=1.0)
    world.settle()
    assert arrived(records) > 0.95
    assert 0.5 * 300 < world.station.meter.peak <= 300
    assert world.receiver.stats.airtime > world.receiver.stats.bytes_sent / 1000


def test_feedback_that_the_duty_cycle_holds_back_is_visible(caplog):
    world = World(receiving={"airtime": "bitrate:8000", "duty_cycle": 0.0003, "duty_period": 100})
    world.stream(1, gap=1)
    world.restart_receiver()
    world.stream(1, gap=1)
    assert world.receiver.stats.feedback_held == 1
    assert "feedback is held back: the duty cycle has no room for" in caplog.text


def test_a_receiver_that_could_never_answer_is_refused_unless_it_need_not():
    radio = {"airtime": "lora:sf=12", "region": "us915"}
    with pytest.raises(ConfigError, match=r"feedback can never be sent: 21 bytes take .* dwell"):
        ReceiverCore(ReceiverConfig(**radio), 0.0)
    world = World(receiving=radio | {"feedback_budget": 0})
    assert (arrived(world.stream(3, gap=1)), world.station.feedback) == (1, [])


def test_the_counts_add_up():
    world = World(scheme="selective", interval=1.0, b=2, back=Path(loss=0.8))
    world.send()
    world.forward.loss = 0.5
    records = world.stream(300)
    world.settle()
    world.forward.loss = 0
    world.stream(1, gap=1)
    stats, messages = world.receiver.stats, [message for _, message in world.station.delivered]
    assert stats.expired == sum(not record.holders for record in records) > 0
    assert (stats.delivered, stats.recovered) == (len(messages), sum(m.recovered for m in messages))
    assert stats.bytes_sent == sum(len(frame) for _, frame, _ in world.station.feedback)


def test_many_senders_with_the_same_numbers_and_address_are_kept_apart():
    receiver = ReceiverCore(ReceiverConfig(), 0.0)
    ids = [0, 1, 254, 255, 256, 2**32 - 1]
    senders = [SenderCore(SenderConfig(sender_id=n, interval=1.0), 0.0, first=0) for n in ids]
    for tick in range(30):
        for n, sender in zip(ids, senders, strict=True):
            sender.send(b"%d %d" % (n, tick), tick)
            datagram = sender.poll(tick)
            if tick % 4 != 2:
                receiver.receive(datagram, "gateway", tick)
    assert sorted((m.sender_id, m.seq, m.data) for m in receiver.messages) == [
        (n, tick, b"%d %d" % (n, tick)) for n in ids for tick in range(30)
    ]


def test_a_packet_older_than_the_history_is_dropped():
    world = World(scheme="none")
    world.stream(1100)
    world.settle()
    for _, datagram, _ in world.packets:
        world.inject(datagram)
    dropped = world.receiver.stats.dropped
    assert dropped["duplicate"] >= 1000
    assert dropped["stale"] == 1100 - dropped["duplicate"]


def test_an_idle_run_is_forgotten_and_then_costs_no_wakeup():
    world = World(interval=1.0, receiving={"idle_timeout": 100})
    world.stream(150)
    world.settle()
    world.wait(99)
    assert world.receiver.stats.senders == 1
    world.wait(2)
    assert (world.receiver.stats.senders, world.receiver.stats.evicted) == (0, 1)
    assert world.receiver.next_wakeup() is None
    assert confirmed(world.stream(1, gap=1)) == 1


@pytest.mark.parametrize(
    ("receiving", "reason"), [({"max_window": 15}, "window_too_large"), ({"mtu": 22}, "too_large")]
)
def test_a_sender_beyond_a_limit_is_named_and_takes_no_room(receiving, reason, caplog):
    world = World(scheme="none", receiving=receiving)
    world.stream(1, gap=1)
    assert (world.receiver.stats.dropped, world.receiver.stats.senders) == ({reason: 1}, 0)
    assert f"from sender ({reason}" in caplog.text
