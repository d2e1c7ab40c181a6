"""A sender that is short of airtime: what it sheds, holds back and refuses."""

import pytest
from kits.world import COMPACT, PROFILES, SCHEMES, Path, World, confirmed

from alc_proto.config import SenderConfig
from alc_proto.core.events import Outcome
from alc_proto.core.saved import SavedState
from alc_proto.core.sender import SenderCore
from alc_proto.errors import ConfigError

CUT = Path(loss=1)


def duty(bytes_a_period, period=100):
    """A byte takes a millisecond."""
    return {
        "airtime": "bitrate:8000,duplex",
        "duty_cycle": bytes_a_period / 1000 / period,
        "duty_period": period,
    }


def times(world):
    return [time for time, _, _ in world.packets]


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
    sender = SenderCore(config, 0.0, saved=SavedState([(50.0, 17.9)], 0))
    for now, size in (0.0, sender.max_message), (10.0, sender.max_message), (20.0, 0):
        sender.send(bytes(size), now)
        assert len(sender.poll(now)) == 15 + size
    assert sender.stats.held == 0


@pytest.mark.parametrize("profile", ["standard", "keyed"])
def test_a_greedy_sender_gets_its_duty_cycle_and_no_more(profile):
    world = World(forward=Path(loss=0.2), link_overhead=13, deadline=200, **duty(2000), **PROFILES[profile])
    world.stream(300)
    assert 0.95 < world.meter.peak / world.meter.limit < 1.000001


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
