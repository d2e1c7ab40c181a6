"""The sender's clocks, tail, flow control and duty cycle, and what it makes of feedback."""

from itertools import pairwise

import pytest
from kits.world import COMPACT, PROFILES, SCHEMES, Path, World, arrived, confirmed

from alc_proto.config import SenderConfig
from alc_proto.core.events import Outcome
from alc_proto.core.saved import SavedState
from alc_proto.core.sender import SenderCore
from alc_proto.errors import BusyError, ConfigError, MessageSizeError

CUT = Path(loss=1)


def duty(bytes_a_period, period=100):
    """A byte takes a millisecond."""
    return {"airtime": "bitrate:8000", "duty_cycle": bytes_a_period / 1000 / period, "duty_period": period}


def times(world):
    return [time for time, _, _ in world.packets]


@pytest.mark.parametrize("b", [1, 3])
@pytest.mark.parametrize("profile", PROFILES)
@pytest.mark.parametrize("scheme", SCHEMES[:-1])
@pytest.mark.parametrize("lost", [1, 5])
def test_the_tail_saves_a_lone_message(lost, scheme, profile, b):
    world = World(scheme=scheme, b=b, forward=Path(lose_next=lost), **PROFILES[profile])
    record = world.send()
    world.settle()
    assert record.outcome is Outcome.CONFIRMED
    assert len(world.packets) == lost + 1


@pytest.mark.parametrize(
    ("options", "packets"), [({"tail": 0}, 1), ({"tail": 5}, 6), ({"scheme": "none"}, 1)]
)
@pytest.mark.parametrize("interval", [None, 1.0])
def test_the_tail_is_bounded(interval, options, packets):
    world = World(interval=interval, forward=CUT, **options)
    record = world.send()
    world.settle()
    assert (record.outcome, len(world.packets)) == (Outcome.UNCONFIRMED, packets)
    assert world.now == (16 if interval else 5)


def test_each_packet_of_a_long_tail_has_a_name_of_its_own():
    world = World(interval=1.0, window=256, tail=255, forward=CUT)
    world.send()
    world.settle()
    assert [packet.repeat for _, _, packet in world.packets] == list(range(256))


def test_the_tail_is_spaced_by_the_round_trip():
    world = World(forward=Path(delay=0.05), back=Path(delay=0.05))
    world.stream(30, gap=1)
    assert world.sender.stats.rtt == pytest.approx(0.1)
    world.forward.lose_next = 1
    world.send()
    world.settle()
    assert 0.099 < times(world)[-1] - times(world)[-2] < 0.2


@pytest.mark.parametrize("profile", PROFILES)
@pytest.mark.parametrize("back", [Path(), CUT], ids=["confirmed", "expired"])
def test_an_idle_sender_is_silent(back, profile):
    world = World(back=back, **PROFILES[profile])
    assert (world.sender.next_wakeup(), world.sender.poll(0.0)) == (None, None)
    world.stream(20)
    world.settle()
    assert (world.sender.next_wakeup(), world.sender.poll(world.now + 1e4)) == (None, None)


def test_a_periodic_sender_sends_one_packet_a_tick():
    world = World(interval=2.0, forward=Path(loss=0.3))
    world.stream(50)
    assert times(world) == [2.0 * tick for tick in range(49)]


def test_an_application_with_its_own_jittery_clock_gets_no_extra_packets():
    world = World(interval=1.0, back=CUT)
    for tick in range(100):
        world.wait(tick + 0.2 * world.rng.random() - world.now)
        world.send()
    assert world.sender.stats.repair_packets == 0
    assert world.sender.stats.packets >= 99


@pytest.mark.parametrize("profile", PROFILES)
@pytest.mark.parametrize("scheme", SCHEMES)
def test_late_feedback_still_confirms(scheme, profile):
    world = World(scheme=scheme, back=Path(delay=4.0), **PROFILES[profile])
    records = world.stream(50)
    world.settle()
    assert confirmed(records) == 1


@pytest.mark.parametrize("scheme", ["adaptive", "selective", "windowed"])
def test_reordered_and_duplicated_feedback_is_used(scheme):
    back = Path(duplicate=0.5, late=0.7, lateness=6.0)
    world = World(scheme=scheme, interval=1.0, forward=Path(loss=0.2), back=back)
    records = world.stream(400)
    world.settle()
    assert arrived(records) > 0.97
    assert confirmed(records) > 0.93
    assert world.sender.stats.dropped == {}


def test_one_frame_confirms_all_that_came_before():
    world = World(back=Path(lose_next=9))
    records = world.stream(10)
    world.settle()
    assert (confirmed(records), world.sender.stats.feedback_frames, len(world.packets)) == (1, 1, 10)


@pytest.mark.parametrize("profile", ["periodic", "compact"])
def test_a_message_that_u_skips_as_it_expires_is_not_confirmed(profile):
    world = World(scheme="none", window=4, deadline=20, forward=Path(lose_next=1), **PROFILES[profile])
    lost, *rest = world.stream(10)
    world.settle()
    assert (lost.outcome, confirmed(rest)) == (Outcome.UNCONFIRMED, 1)


def test_feedback_for_another_sender_confirms_nothing():
    ours, theirs = (World(sender_id=n, first=7, back=CUT) for n in (1, 2))
    ours.forward.loss = 1
    record, _ = ours.send(), theirs.send()
    theirs.wait(0.1)
    ours.inject_feedback(theirs.station.feedback[0][1])
    assert (record.outcome, ours.sender.stats.dropped) == (None, {"other_run": 1})


def test_a_full_window_waits_for_its_oldest_message():
    world = World(window=4, scheme="none", forward=Path(lose_next=1))
    world.stream(4)
    world.wait(1)
    assert not world.sender.has_room()
    with pytest.raises(BusyError):
        world.sender.send(b"x", world.now)
    assert world.send().accepted == 5
    assert world.sender.stats.accepted == 5


@pytest.mark.parametrize("scheme", SCHEMES)
def test_flow_control_lets_a_window_through_each_round_trip(scheme, caplog):
    world = World(scheme=scheme, window=8)
    records = world.stream(80)
    world.settle()
    assert (confirmed(records), world.now) == (1, pytest.approx(10 * 0.02))
    assert not caplog.records


def test_a_one_way_link_without_an_interval_is_explained_once(caplog):
    world = World(back=CUT)
    world.stream(16 * 4)
    assert world.now == 15
    [warning] = caplog.messages
    assert "3.2 messages a second" in warning
    assert "set an interval" in warning


def test_a_one_way_link_with_an_interval_runs_at_full_rate(caplog):
    world = World(interval=0.01, forward=Path(loss=0.2), back=CUT)
    records = world.stream(300)
    assert world.now < 3
    world.settle()
    assert arrived(records) > 0.97
    assert not caplog.records


def test_abandon_ends_every_open_message():
    sender = SenderCore(SenderConfig(interval=1.0), 0.0)
    first = sender.send(b"sent", 0.0)
    assert sender.poll(0.0)
    second = sender.send(b"waiting", 0.0)
    sender.abandon()
    assert list(sender.outcomes) == [(first, Outcome.UNCONFIRMED), (second, Outcome.UNCONFIRMED)]
    assert (sender.idle, sender.stats.unconfirmed, sender.stats.unsent) == (True, 2, 1)
    assert sender.poll(1.0) is None


@pytest.mark.parametrize("profile", PROFILES)
def test_an_oversize_message_blocks_nothing(profile):
    world = World(mtu=100, **PROFILES[profile])
    world.stream(1, gap=1)
    with pytest.raises(MessageSizeError, match=f"{world.sender.max_message + 1} bytes"):
        world.sender.send(bytes(world.sender.max_message + 1), world.now)
    world.send()
    world.settle()
    assert (confirmed(world.records), world.sender.stats.accepted) == (1, 2)


@pytest.mark.parametrize("interval", [None, 1.0])
def test_repairs_that_do_not_fit_get_a_packet_of_their_own(interval, caplog):
    world = World(interval=interval, mtu=200, forward=Path(loss=0.2))
    records = [world.send(world.rng.randbytes(world.sender.max_message)) for _ in range(200)]
    world.settle()
    assert arrived(records) > 0.97
    assert ("repairs take ticks of their own" in caplog.text) == bool(interval)


def test_a_hold_is_visible_and_ends_as_soon_as_it_may(caplog):
    world = World(scheme="none", deadline=500, **duty(50))
    records = world.stream(3, gap=1)  # 23 bytes each
    stats = world.sender.stats
    assert (stats.held, stats.held_for) == (1, pytest.approx(98))
    assert "duty cycle holds the next packet back for" in caplog.text
    world.settle()
    assert (confirmed(records), times(world)) == (1, pytest.approx([0, 1, 100]))
    assert (stats.held_for, stats.held_total, stats.airtime) == pytest.approx((0, 98, 0.069))


def test_a_message_held_past_its_deadline_is_counted_and_never_sent():
    world = World(scheme="none", **duty(50))
    *_, held = world.stream(3)
    world.settle()
    world.wait(200)
    assert (held.outcome, world.sender.stats.unsent, len(world.packets)) == (Outcome.UNCONFIRMED, 1, 2)
    assert world.send().accepted == times(world)[-1]


@pytest.mark.parametrize("scheme", SCHEMES[:-1])
def test_repairs_are_shed_before_messages(scheme):
    world = World(scheme=scheme, interval=1.0, back=CUT, **duty(3000))  # messages alone take 2300
    world.stream(500)
    stats = world.sender.stats
    assert (stats.held, stats.unsent, world.now) == (0, 0, 498)
    assert min(stats.shed, stats.repairs) > 100
    assert world.meter.peak > 0.85 * world.meter.limit


def test_a_repair_that_has_to_wait_does_not_hold_up_a_message():
    config = SenderConfig(scheme="repetition", interval=10.0, mtu=1000, **duty(20_000))
    sender = SenderCore(config, 0.0, saved=SavedState([(0.0, 17.9)], 0))
    for now, size in (0.0, sender.max_message), (10.0, sender.max_message), (20.0, 0):
        sender.send(bytes(size), now)
        assert len(sender.poll(now)) == 15 + size
    assert sender.stats.held == 0


@pytest.mark.parametrize("profile", ["standard", "keyed"])
def test_a_greedy_sender_gets_its_duty_cycle_and_no_more(profile):
    world = World(forward=Path(loss=0.2), link_overhead=13, deadline=200, **duty(2000), **PROFILES[profile])
    world.stream(300)
    assert 0.95 * world.meter.limit < world.meter.peak <= world.meter.limit


def test_the_dwell_limit_caps_messages_and_repairs():
    world = World(airtime="bitrate:8000", dwell=0.06, link_overhead=10, back=CUT)
    with pytest.raises(MessageSizeError, match=r"61 bytes take .* more than the dwell limit of 60"):
        world.sender.send(bytes(40), 0.0)
    for size in range(world.sender.max_message + 1):
        world.send(bytes(size))
    world.settle()
    assert max(len(datagram) for _, datagram, _ in world.packets) == 50


@pytest.mark.parametrize(
    ("options", "arithmetic"),
    [
        (duty(10), "15 bytes take 15.*more than all that the duty cycle allows: 0.01% × .* = 10"),
        (
            duty(1000) | {"interval": 1.0},
            r"15 bytes take 15.* 1\.5%, above the duty cycle of 1%.* at least 1\.5",
        ),
        ({"airtime": "lora:sf=12", "region": "us915"}, "15 bytes take 1.1.*dwell limit of 400"),
        (
            COMPACT | {"airtime": "lora:sf=7", "symbol_size": 254},
            "256 bytes on the air exceed the radio's 255",
        ),
        ({"mtu": 16}, "19 bytes, but the MTU is 16"),
    ],
)
def test_what_can_never_fit_is_refused_with_the_arithmetic(options, arithmetic):
    with pytest.raises(ConfigError, match=arithmetic):
        SenderCore(SenderConfig(**options), 0.0)


def test_a_stall_does_not_make_ticks_catch_up():
    world = World(interval=1.0)
    world.stream(5)
    world.suspend_sender(7.5)
    world.stream(10)
    assert min(later - earlier for earlier, later in pairwise(times(world))) == pytest.approx(1)
