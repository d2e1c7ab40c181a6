"""Restarts, wraps, outages, suspension and moves. The world's oracle watches every step of them."""

import pytest
from kits.oracle import Broken
from kits.world import KEY, PROFILES, SCHEMES, Path, World, arrived, confirmed

LOSSY = Path(loss=0.2)
DUTY = {"airtime": "bitrate:8000", "duty_cycle": 0.004, "duty_period": 100}
every_profile = pytest.mark.parametrize("profile", PROFILES)


def carries_on(world, messages=30):
    records = world.stream(messages)
    world.settle()
    return min(arrived(records), confirmed(records)) >= 0.9


@every_profile
def test_a_receiver_may_start_late(profile):
    world = World(forward=LOSSY, **PROFILES[profile])
    world.restart_receiver(down=30)
    world.stream(30, gap=1)
    assert carries_on(world)


@every_profile
@pytest.mark.parametrize("scheme", SCHEMES[:-1])
def test_delivery_resumes_after_a_receiver_restarts(scheme, profile):
    world = World(scheme=scheme, forward=Path(loss=0.1, delay=0.3), back=LOSSY, **PROFILES[profile])
    for down in 0, 0.5, 3:
        world.stream(20)
        world.restart_receiver(down)
    world.wait(3)
    assert carries_on(world)


@every_profile
@pytest.mark.parametrize("scheme", ["adaptive", "windowed", "repetition"])
def test_runs_of_one_sender_do_not_mix(scheme, profile):
    slow = Path(loss=0.15, delay=0.2, duplicate=0.3, late=0.3, lateness=2.0)
    world = World(scheme=scheme, forward=slow, back=slow, **PROFILES[profile])
    for messages in 1, 2, 5, 17, 3, 20:
        world.stream(messages)
        world.restart_sender()
    assert carries_on(world)


def test_a_new_run_has_a_new_id_and_old_feedback_means_nothing_to_it():
    world = World(back=Path(delay=1.0), scheme="none")
    world.stream(1, gap=0.1)
    world.restart_sender()
    world.forward.lose_next = 1
    lost, _ = world.stream(2)
    world.settle()
    old, new = (message for _, message in world.station.delivered)
    assert old.run_id != new.run_id
    assert (bool(lost.outcome), world.sender.stats.dropped) == (False, {"other_run": 1})


@pytest.mark.parametrize("scheme", ["adaptive", "selective"])
@pytest.mark.parametrize("interval", [None, 1.0])
@pytest.mark.parametrize("wrap", [1 << 20, 77 << 20, 1 << 51, 1 << 52])
@pytest.mark.parametrize("before", [1, 9, 40])
def test_numbers_wrap_unnoticed(before, wrap, interval, scheme):
    rough = Path(loss=0.1, duplicate=0.3, late=0.3, lateness=interval or 0.1)
    world = World(before, scheme=scheme, interval=interval, first=wrap - before, forward=rough, back=rough)
    assert carries_on(world, 60)
    assert world.records[before].seq == 0
    assert world.receiver.stats.senders == 1


@pytest.mark.parametrize("laps", [1, 2, 3, 1 << 31])
@pytest.mark.parametrize("offset", [-5, 0, 5])
def test_a_jump_of_whole_laps_mixes_nothing(laps, offset):
    """A new core stands in for a sender that has counted on through an outage."""
    world = World(first=100, forward=LOSSY, back=LOSSY)
    world.stream(20)
    world.restart_sender(down=1, first=120 + (laps << 20) + offset)
    assert carries_on(world)


@every_profile
@pytest.mark.parametrize("outage", [15, 16, 17, 18, 100])
def test_an_outage_costs_only_what_expired_in_it(outage, profile):
    world = World(**PROFILES[profile])
    world.stream(20, gap=1)
    world.forward.loss = 1
    world.stream(outage, gap=1)
    world.forward.loss = 0
    records = world.stream(40, gap=1)
    world.settle()
    assert confirmed(records) > 0.9


@every_profile
@pytest.mark.parametrize("seconds", [0.6, 3, 17, 1024, 1e6])
def test_a_suspended_sender_resumes_without_a_burst(seconds, profile):
    world = World(forward=LOSSY, **PROFILES[profile])
    world.stream(20)
    world.suspend_sender(seconds)
    before = len(world.packets)
    world.wait(seconds)
    assert len(world.packets) <= before + 1
    assert carries_on(world)


def test_feedback_that_waited_out_a_suspension_does_not_switch_the_tail_off():
    world = World()
    world.stream(3)
    world.suspend_sender(3600)
    world.wait(3601)
    world.forward.lose_next = 2
    record = world.send()
    world.settle()
    assert record.outcome


@every_profile
@pytest.mark.parametrize("seconds", [3, 17, 40])
def test_a_suspended_receiver_works_through_its_backlog(seconds, profile):
    world = World(forward=LOSSY, **PROFILES[profile])
    world.stream(20, gap=1)
    world.suspend_receiver(seconds)
    assert arrived(world.stream(seconds + 5, gap=1)) >= 0.8
    assert carries_on(world)


@pytest.mark.parametrize("profile", ["standard", "periodic", "keyed", "compact-keyed"])
def test_feedback_follows_a_change_of_address(profile):
    world = World(forward=Path(loss=0.1, duplicate=0.3, lateness=3.0), **PROFILES[profile])
    for world.address in "a", "b", "a", "c":
        assert carries_on(world)
        assert world.station.feedback[-1][2] == world.address
    assert world.receiver.stats.senders == 1


def test_a_late_packet_from_the_old_address_does_not_take_feedback_back():
    world = World(scheme="none", key=KEY, forward=Path(delay=1.0))
    late = world.send()
    world.address, world.forward.delay = "new", 0.01
    world.send()
    world.settle()
    assert {address for _, _, address in world.station.feedback} == {"new"}
    assert late.outcome


@pytest.mark.parametrize("down", [0, 0.4, 7, 60])
def test_a_crash_loop_cannot_break_the_senders_duty_cycle(down):
    world = World(**DUTY)
    for _ in range(60):
        world.stream(3, gap=1)
        world.restart_sender(down)
    assert world.meter.peak > (0.1 if down == 60 else 0.37)
    assert world.totals["delivered"] > 30


def test_a_crash_loop_cannot_break_the_receivers_duty_cycle():
    world = World(interval=1.0, receiving=DUTY)
    for _ in range(100):
        world.stream(3)
        world.restart_receiver()
    assert 0.37 < world.station.meter.peak < 0.400001


@pytest.mark.parametrize("end", ["sender", "receiver"])
def test_without_saved_state_a_crash_loop_does_break_it(end):
    world = World(state=False, **(DUTY if end == "sender" else {"receiving": DUTY}))
    with pytest.raises(Broken, match="duty cycle"):
        for _ in range(60):
            world.stream(1, gap=1)
            getattr(world, f"restart_{end}")()
