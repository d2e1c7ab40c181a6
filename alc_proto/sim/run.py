"""One periodic sender and its receiver, tick by tick."""

import math
from collections import Counter, deque
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import repeat
from random import Random

from alc_proto.channels import Channel
from alc_proto.config import ReceiverConfig, SenderConfig
from alc_proto.core.receiver import ReceiverCore
from alc_proto.core.saved import Saved
from alc_proto.core.sender import SenderCore
from alc_proto.core.stats import ReceiverStats, SenderStats
from alc_proto.errors import FrameError
from alc_proto.sim.bound import Bound
from alc_proto.wire.frames import Feedback

_SHARED_OPTIONS = ("scheme", "window", "interval", "mtu", "compact", "symbol_size", "key", "tag_size")
_FILLERS = 251  # distinct messages, a prime so that no window holds a pattern


@dataclass(frozen=True)
class Scenario:
    """A message every tick. The forward losses depend only on `channel` and `seed`."""

    config: SenderConfig
    channel: Channel
    frp: float = 1.0
    messages: int = 100_000
    """How many are judged: the most, if `until_failures` is set."""
    until_failures: int | None = None
    size: int = 8
    seed: int = 0
    feedback_budget: float | None = None
    feedback_delay: int = 0
    """Packets that go out between one packet and its feedback."""
    feedback_channel: Channel | None = None
    """Losses of feedback, tick by tick, on top of `frp`."""


@dataclass
class Tally:
    """The sender runs on for a window past the judged messages, so each has all its chances and no more."""

    messages: int
    failures: list[int]
    """The judged messages that were never delivered, counted from 0."""
    bound_failures: int
    delays: Counter[int]
    """Delivered messages by the ticks that they were late."""
    lost: int
    """Packets lost, of `sender.packets`."""
    sender: SenderStats = field(repr=False)
    receiver: ReceiverStats = field(repr=False)


def run(scenario: Scenario) -> Tally:
    """Drive the production cores. Frames are sized but not serialised; every delivery is checked."""
    config = scenario.config.model_copy(
        update={"interval": scenario.config.interval or 1.0, "seed": scenario.seed}
    )
    interval, window = config.interval or 1.0, config.window
    options = {name: getattr(config, name) for name in _SHARED_OPTIONS}
    sender = SenderCore(config, 0.0, saved=Saved([], 0))
    receiver = ReceiverCore(ReceiverConfig(**options, feedback_budget=scenario.feedback_budget), 0.0)
    losses = scenario.channel.losses(Random(scenario.seed))
    unheard = _feedback_losses(scenario)
    filler = Random(0)
    contents = [filler.randbytes(scenario.size) for _ in range(_FILLERS)]
    bound = Bound(config.b, window)

    waiting: dict[int, int] = {}  # seq to tick, while undelivered
    in_flight: deque[tuple[int, Feedback]] = deque()
    failures: list[int] = []
    delays: Counter[int] = Counter()
    judged, enough, lost_packets, tick = scenario.messages, scenario.until_failures or math.inf, 0, 0
    while tick < judged + window - 1:
        now = tick * interval
        if sender.has_room():
            waiting[sender.send(contents[tick % _FILLERS], now)] = tick
        else:  # the duty cycle holds the last one still, and this reading is never sent
            failures.append(tick)
        packet, lost = sender.next_packet(now), next(losses)
        bound.tick(lost, tick < judged)
        if packet is not None and lost:
            lost_packets += 1
        elif packet is not None:
            receiver.on_packet(packet, sender.codec.packet_size(packet), None, now)
            while receiver.messages:
                message = receiver.messages.popleft()
                born = waiting.pop(message.seq, None)
                if born is None:  # held by the duty cycle, and by now counted as failed
                    continue
                if message.data != contents[born % _FILLERS]:
                    raise AssertionError(f"message {born} was decoded wrongly")
                if born < judged:
                    delays[tick - born] += 1

        now += 0.5 * interval
        answer, dropped = receiver.next_feedback(now), next(unheard)
        if answer is not None and not dropped:
            in_flight.append((tick + scenario.feedback_delay, answer[0]))
        if in_flight and in_flight[0][0] <= tick:
            with suppress(FrameError):  # later than the sender's memory
                sender.on_feedback(in_flight.popleft()[1], now)
        sender.outcomes.clear()

        tick += 1

        if waiting and waiting[oldest := next(iter(waiting))] <= tick - window:
            failures.append(waiting.pop(oldest))
        if len(failures) >= enough:
            judged = min(judged, tick)
    return Tally(
        judged,
        sorted(f for f in failures if f < judged),
        bound.failures,
        delays,
        lost_packets,
        sender.stats,
        receiver.stats,
    )


def _feedback_losses(scenario: Scenario) -> Iterator[bool]:
    rng = Random(f"feedback {scenario.seed}")
    losses = scenario.feedback_channel.losses(rng) if scenario.feedback_channel else repeat(False)
    return (lost or rng.random() >= scenario.frp for lost in losses)
