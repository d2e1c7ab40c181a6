"""What a sender makes of feedback, and how its messages end."""

import pytest
from kits.world import PROFILES, SCHEMES, Path, World, arrived, confirmed

from alc_proto.config import SenderConfig
from alc_proto.core.events import Outcome
from alc_proto.core.sender import SenderCore

CUT = Path(loss=1)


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
    records = world.stream(10, gap=0.015)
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


def test_abandon_ends_every_open_message():
    sender = SenderCore(SenderConfig(interval=1.0), 0.0)
    first = sender.send(b"sent", 0.0)
    assert sender.poll(0.0)
    second = sender.send(b"waiting", 0.0)
    sender.abandon()
    assert list(sender.outcomes) == [(first, Outcome.UNCONFIRMED), (second, Outcome.UNCONFIRMED)]
    assert (sender.idle, sender.stats.unconfirmed, sender.stats.unsent) == (True, 2, 1)
    assert sender.poll(1.0) is None
