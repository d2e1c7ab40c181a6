"""NACKs for the ticks that pass without a packet."""

import pytest
from kits.world import PROFILES, Path, World
from scripted_sender import ScriptedSender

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


@pytest.mark.parametrize("gap", [0, 0.3, 1.45, 5])
def test_no_timer_outlives_a_packet_that_is_ambiguous(gap):
    sender = ScriptedSender(compact=True)
    sender.stream([5])
    sender.wait(20)
    sender.send(7)  # a new run, which waits for its next tick
    sender.now += gap
    sender.send(8, span=4)
    assert sender.stats.dropped == {"ambiguous": 1}
    assert not sender.wait(30)


@pytest.mark.parametrize(
    ("airtime", "nacks"), [("lora:sf=7", 0), ("bitrate:100000", 1), ("bitrate:800,duplex", 1)]
)
def test_no_nack_goes_where_it_could_collide_with_the_next_packet(airtime, nacks):
    sender = ScriptedSender(interval=0.5, airtime=airtime)
    sender.send(0)
    assert len(sender.wait(1)) == nacks
