"""How much feedback a budget and a duty cycle allow."""

from functools import partial

import pytest
from kits.world import PROFILES, Path, World, arrived

from alc_proto.config import ReceiverConfig, SenderConfig
from alc_proto.core.receiver import ReceiverCore
from alc_proto.core.reserve import Reserve
from alc_proto.core.sender import SenderCore
from alc_proto.errors import ConfigError


@pytest.mark.parametrize("budget", [0, 0.07, 0.5])
def test_acks_and_nacks_together_stay_within_the_budget(budget):
    world = World(interval=1.0, forward=Path(loss=0.3), receiving={"feedback_budget": budget})
    world.stream(600)
    assert 0.25 * 600 * budget <= world.receiver.stats.feedback_frames <= 600 * budget * 1.05


@pytest.mark.parametrize("profile", PROFILES)
def test_feedback_keeps_to_the_duty_cycle(profile):
    duty = {"airtime": "bitrate:8000", "duty_cycle": 0.003, "duty_period": 100, "link_overhead": 5}
    world = World(forward=Path(loss=0.2), receiving=duty, **PROFILES[profile])
    records = world.stream(400, gap=1.0)
    world.settle()
    assert arrived(records) > 0.95
    assert 0.5 < world.station.meter.peak / world.station.meter.limit < 1.000001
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


def answers_at(times, senders=1, reserve_at=None):
    """How many frames each poll gives, after a packet from each sender at time 0. One takes 0.2 s."""
    receiver = ReceiverCore(ReceiverConfig(airtime="bitrate:800"), 0.0)
    if reserve_at:
        receiver.keep_within(Reserve(0, 0.0))
    for sender_id in range(senders):
        sender = SenderCore(SenderConfig(sender_id=sender_id), 0.0)
        sender.send(b"21.5", 0.0)
        receiver.receive(sender.poll(0.0), None, 0.0)
    counts = []
    for now in times:
        if now == reserve_at:
            receiver.keep_within(Reserve(0, 10.0))
        counts.append(len(list(iter(partial(receiver.poll, now), None))))
    return counts


def test_a_late_poll_still_gets_its_answer():
    assert answers_at([300]) == [1]


def test_answers_wait_for_the_radio_one_at_a_time_and_for_a_second_at_most():
    assert answers_at([0.25 * n for n in range(8)], senders=8) == [1, 1, 1, 1, 1, 0, 0, 0]


@pytest.mark.parametrize(("stored_at", "answers"), [(0.5, 1), (1.5, 0)])
def test_an_answer_waits_for_the_state_file_for_a_second_at_most(stored_at, answers):
    assert answers_at([0, stored_at], reserve_at=stored_at) == [0, answers]
