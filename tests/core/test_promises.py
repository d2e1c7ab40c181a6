"""The five promises under random configurations and faults, and proof that the oracle would notice."""

from dataclasses import replace

import pytest
from kits.chaos import endure, random_world
from kits.oracle import Broken, footprint
from kits.world import PROFILES, SCHEMES, Path, World, arrived, confirmed

from alc_proto.core.events import Outcome
from alc_proto.core.receiver import ReceiverCore
from alc_proto.core.sender import SenderCore

ROUGH = Path(loss=0.2, duplicate=0.1, late=0.1, lateness=1.0)
DUTY = {"airtime": "bitrate:8000", "duty_cycle": 0.01, "duty_period": 100}


@pytest.mark.parametrize("seed", range(60))
def test_promises_hold_whatever_happens(seed):
    world = random_world(seed)
    endure(world, 200)
    assert len(world.records) == 200


@pytest.mark.parametrize("profile", PROFILES)
@pytest.mark.parametrize("scheme", SCHEMES)
def test_every_scheme_and_profile_recovers_and_confirms(scheme, profile):
    world = World(scheme=scheme, forward=ROUGH, back=ROUGH, **PROFILES[profile])
    records = world.stream(200, gap=1.0)
    world.settle()
    assert arrived(records) > (0.7 if scheme == "none" else 0.95)
    assert confirmed(records) > 0.6
    assert any(message.recovered for _, message in world.station.delivered) == (scheme != "none")


@pytest.mark.parametrize("interval", [None, 1.0])
@pytest.mark.parametrize(("window", "b"), [(1, 1), (1, 16), (2, 2), (255, 3), (256, 1), (256, 16)])
@pytest.mark.parametrize("scheme", ["adaptive", "selective", "blind"])
def test_the_corners_of_window_and_b(scheme, window, b, interval):
    world = World(scheme=scheme, window=window, b=b, interval=interval, forward=ROUGH, back=Path(loss=0.5))
    records = world.stream(window + 20)
    world.settle()
    assert arrived(records) > 0.55


@pytest.mark.parametrize("profile", ["standard", "periodic", "keyed"])
@pytest.mark.parametrize("scheme", SCHEMES[:-1])
def test_messages_of_any_size_are_recovered_exactly(scheme, profile):
    world = World(scheme=scheme, mtu=400, **PROFILES[profile])
    most = world.sender.max_message
    for size in 0, 1, 253, 254, 255, most - 1, most:
        for filler in b"\0", b"\1", b"\xff":
            world.forward.lose_next = 1
            world.send(filler * size)
            world.settle()
    assert [(m.data, m.recovered) for _, m in world.station.delivered] == [
        (record.data, True) for record in world.records
    ]


@pytest.mark.parametrize("profile", PROFILES)
def test_a_message_is_delivered_as_it_arrives_with_no_handshake_or_return_path(profile):
    world = World(scheme="none", back=Path(loss=1), **PROFILES[profile])
    world.send()
    world.forward.lose_next = 1
    world.stream(3, gap=1.0)
    world.settle()
    sent = [time for time, _, _ in world.packets]
    assert [time for time, _ in world.station.delivered] == [sent[i] + world.forward.delay for i in (0, 2, 3)]
    assert [record.outcome for record in world.records] == [Outcome.UNCONFIRMED] * 4


@pytest.mark.parametrize(
    ("forward", "back"), [(0, 0), (0.3, 0.5), (0.3, 1), (1, 1)], ids=["clean", "lossy", "one-way", "cut"]
)
@pytest.mark.parametrize("interval", [None, 1.0])
def test_memory_stops_growing(interval, forward, back):
    world = World(interval=interval, forward=Path(loss=forward), back=Path(loss=back), history=False)
    sizes = []
    for messages in 512, 1024:
        world.stream(messages, gap=0.002)
        sizes.append(footprint(world.sender, world.receiver))
    assert sizes[1] < sizes[0] * 1.25 + 300


class Garbling(ReceiverCore):
    def receive(self, datagram, address, now):
        super().receive(datagram, address, now)
        if self.messages and self.messages[-1].recovered:
            self.messages[-1] = replace(self.messages[-1], data=b"?")


class Stuttering(ReceiverCore):
    def receive(self, datagram, address, now):
        super().receive(datagram, address, now)
        if self.stats.packets == 20:
            self.messages.extend(list(self.messages))


class Swallowing(ReceiverCore):
    def receive(self, datagram, address, now):
        super().receive(datagram, address, now)
        if self.stats.packets > 20:
            self.messages.clear()


class Amplifying(ReceiverCore):
    def poll(self, now):
        answer = super().poll(now)
        return answer and (answer[0] * 10, answer[1])


class Spinning(ReceiverCore):
    def next_wakeup(self):
        return 0.0


class Tardy(SenderCore):
    def __init__(self, config, now, **rest):
        super().__init__(config.model_copy(update={"deadline": 6.0}), now, **rest)


class Hasty(SenderCore):
    def __init__(self, config, now, **rest):
        super().__init__(config.model_copy(update={"interval": 0.1}), now, **rest)


class Greedy(SenderCore):
    def __init__(self, config, now, **rest):
        super().__init__(config.model_copy(update={"duty_period": 99.0}), now, **rest)


class Mute(SenderCore):
    def poll(self, now):
        if len(self.outcomes) == 1:
            self.outcomes.clear()
        return super().poll(now)


class Inattentive(SenderCore):
    def __init__(self, config, now, **rest):
        super().__init__(config.model_copy(update={"receivers": 1}), now, **rest)


@pytest.mark.parametrize(
    ("planted", "options", "verdict"),
    [
        (Garbling, {}, "wrong bytes"),
        (Stuttering, {}, "twice"),
        (Swallowing, {}, "no receiver has it"),
        (Amplifying, {}, "three times"),
        (Spinning, {}, "no end"),
        (Tardy, {"back": Path(loss=1)}, "transmitted .* after its deadline"),
        (Tardy, {"back": Path(loss=1), "scheme": "none"}, "open after its deadline"),
        (Hasty, {"interval": 1.0}, "burst"),
        (Greedy, DUTY, "duty cycle"),
        (Mute, {}, "idle with"),
        (Inattentive, {"receivers": 2, "window": 16}, "a receiver that answers lacks it"),
    ],
)
def test_the_oracle_catches_a_planted_fault(planted, options, verdict):
    role = "sender_class" if issubclass(planted, SenderCore) else "receiver_class"
    faulty = type("Faulty", (World,), {role: planted})

    def exercise(world_class):
        world = world_class(forward=Path(loss=0.3), **options)
        world.stream(300)
        world.settle()

    exercise(World)
    with pytest.raises(Broken, match=verdict):
        exercise(faulty)
