"""One periodic sender and its receiver, tick by tick."""

import math
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from itertools import repeat
from random import Random

from alc_proto.channels import Channel, parse_channel
from alc_proto.config import SenderConfig
from alc_proto.core.notices import log
from alc_proto.core.receiver import ReceiverCore
from alc_proto.core.saved import SavedState
from alc_proto.core.sender import SenderCore
from alc_proto.errors import BusyError, FrameError
from alc_proto.sim.bound import Bound
from alc_proto.sim.scenario import Scenario, Tally, receiver_for
from alc_proto.sim.way_back import RidingWayBack, WayBack

Watch = Callable[[int, int], bool]
"""Is told the messages and failures so far, now and then, and ends the run early by returning True."""
Drops = Callable[[int], bool]
"""Is told each packet's bytes, and by returning True loses it, whatever the channel does."""

_FILLERS = 251  # distinct messages, a prime so that no window holds a pattern
_WATCH_EVERY = 256  # ticks

# The cores limit their warnings by the clock, and a virtual one would let thousands through.
_simulating = ContextVar("simulating", default=False)
log.addFilter(lambda record: not _simulating.get())


@contextmanager
def quietly() -> Iterator[None]:
    """Cores log nothing in here."""
    token = _simulating.set(True)
    try:
        yield
    finally:
        _simulating.reset(token)


def run(scenario: Scenario, watch: Watch | None = None, drops: Drops | None = None) -> Tally:
    """Drive the production cores. Frames are sized but not serialised; every delivery is checked."""
    with quietly():
        return _run(scenario, watch, drops)


def _sender_config(scenario: Scenario) -> SenderConfig:
    config, seed = scenario.config, scenario.config.seed
    if seed is None:  # the scheme's choices must not come from the same stream as the losses
        seed = Random(f"scheme {scenario.seed}").getrandbits(64)
    return SenderConfig.model_validate(dict(config) | {"interval": config.interval or 1.0, "seed": seed})


def _run(scenario: Scenario, watch: Watch | None, drops: Drops | None) -> Tally:
    config = _sender_config(scenario)
    sender = SenderCore(config, 0.0, saved=SavedState([], 0), first=0, slotted=True)
    receiver = ReceiverCore(receiver_for(config, scenario.feedback_budget), 0.0, slotted=True)
    interval, window = config.interval or 1.0, sender.window
    sender.check(bytes(min(scenario.size, 1 << 24)))
    losses = packet_losses(scenario)
    kind = RidingWayBack if scenario.feedback_rides else WayBack
    way_back = kind(scenario.feedback_delay, feedback_losses(scenario))
    filler = Random(0)
    contents = [filler.randbytes(scenario.size) for _ in range(_FILLERS)]
    bound = Bound(config.b, window)
    without_beta = config.compact and config.scheme == "adaptive"  # that frame has no room for it

    waiting: dict[int, int] = {}  # seq to tick, while undelivered
    failures: list[int] = []
    delays: Counter[int] = Counter()
    judged, enough = scenario.messages, scenario.until_failures or math.inf
    tick = lost_packets = lost_ticks = burst = burst_squares = 0
    now, stats = 0.0, sender.stats
    while tick < judged + window - 1:
        try:
            waiting[sender.send(contents[tick % _FILLERS], now)] = tick
        except BusyError:  # the last one has not gone yet, and this reading is never sent
            failures.append(tick)
        before = stats.bytes_sent
        packet, lost = sender.next_packet(now), next(losses)
        size = stats.bytes_sent - before
        if drops and packet is not None:
            lost |= drops(size)
        bound.tick(lost, tick < judged)
        if lost:
            lost_packets += packet is not None
            lost_ticks += 1
            burst_squares += 2 * burst + 1
            burst += 1
        else:
            burst = 0
        if packet is not None and not lost:
            try:  # noqa: SIM105
                receiver.on_packet(packet, size, None, now)
            except FrameError:  # as after a long outage in the compact profile
                pass
            while receiver.messages:
                message = receiver.messages.popleft()
                born = waiting.pop(message.seq, None)
                if born is None:  # held by the duty cycle, and by now counted as failed
                    continue
                if message.data != contents[born % _FILLERS]:
                    raise AssertionError(f"message {born} was decoded wrongly")
                if born < judged:
                    delays[tick - born] += 1

        midway = now + 0.5 * interval
        answer, _ = receiver.next_feedback(midway) or (None, None)
        if answer is not None and without_beta:
            answer.beta = answer.need.bit_count()
        if heard := way_back.carry(tick, answer, packet_arrived=packet is not None and not lost):
            try:  # noqa: SIM105
                sender.on_feedback(heard, midway)
            except FrameError:  # later than the sender's memory
                pass
        sender.outcomes.clear()

        tick += 1
        now += interval  # summed as the sender sums it: a product could round to just before its tick
        if waiting and waiting[oldest := next(iter(waiting))] <= tick - window:
            failures.append(waiting.pop(oldest))
        if tick < judged and (
            (len(failures) >= enough and tick >= scenario.min_messages)
            or (watch and not tick % _WATCH_EVERY and watch(tick, len(failures)))
        ):
            judged = tick
    return Tally(
        judged,
        sorted(f for f in failures if f < judged),
        bound.failures,
        delays,
        lost_packets,
        sender.stats,
        receiver.stats,
        window,
        burst_squares / max(lost_ticks, 1),
    )


def _channel(channel: Channel | str) -> Channel:
    return parse_channel(channel) if isinstance(channel, str) else channel


def packet_losses(scenario: Scenario) -> Iterator[bool]:
    """For each tick, whether its packet would be lost."""
    return _channel(scenario.channel).losses(Random(scenario.seed))


def feedback_losses(scenario: Scenario) -> Iterator[bool]:
    """For each tick, whether its feedback would be lost."""
    rng, channel = Random(f"feedback {scenario.seed}"), scenario.feedback_channel
    losses = repeat(False) if channel is None else _channel(channel).losses(rng)
    return (lost or rng.random() >= scenario.frp for lost in losses)
