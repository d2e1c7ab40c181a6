"""What the link of a `ProxyConfig` does to each datagram. It has no I/O and no clock."""

import operator
from collections.abc import Callable, Iterator
from functools import partial
from random import Random
from typing import TypeVar

from alc_proto.channels import (
    Bottleneck,
    Outages,
    parse_capacity,
    parse_channel,
    parse_feedback_channel,
    parse_outages,
    parse_queue,
)
from alc_proto.channels.models import Bernoulli
from alc_proto.config import ProxyConfig
from alc_proto.drops import ProxyDrop
from alc_proto.errors import ConfigError

Way = tuple[Iterator[bool], Random]
"""One direction of one sender's traffic: its losses, and the randomness for `draw`."""

_Model = TypeVar("_Model")


def _parsed(name: str, parse: Callable[[str], _Model], spec: str | None) -> _Model | None:
    """The model for an optional setting. An error names the setting."""
    try:
        return None if spec is None else parse(spec)
    except ConfigError as error:
        raise ConfigError(f"{name}: {error}") from None


def _bottleneck_of(config: ProxyConfig) -> Bottleneck | None:
    capacity = _parsed("rate", parse_capacity, config.rate)
    return None if capacity is None else Bottleneck(capacity, parse_queue(config.queue, capacity))


class Impairments:
    def __init__(self, config: ProxyConfig) -> None:
        self.max_queueing_delay = 0.0
        self._config = config
        self._channel = parse_channel(config.channel) if config.loss is None else Bernoulli(config.loss)
        self._feedback_channel = _parsed(
            "feedback channel",
            partial(parse_feedback_channel, forward=self._channel),
            config.feedback_channel,
        )
        self._bottleneck = _bottleneck_of(config)
        self._outages = _parsed("outage", parse_outages, config.outage) or Outages()
        self._started: float | None = None  # the first datagram's time, from which rates and outages count

    def ways_of(self, number: int) -> tuple[Way, Way]:
        """Out and back, for the sender that comes after so many others."""
        seed = self._config.seed

        def stream(use: str) -> Random:
            return Random(None if seed is None else f"{seed}/{number}/{use}")

        losses = self._channel.losses(stream("losses") if number else Random(seed))
        feedback_losses = Bernoulli(1 - self._config.frp).losses(stream("feedback losses"))
        if self._feedback_channel is not None:
            channel_losses = self._feedback_channel.losses(stream("feedback channel"))
            feedback_losses = map(operator.or_, feedback_losses, channel_losses)
        return (losses, stream("forward")), (feedback_losses, stream("back"))

    def departure(self, size: int, is_feedback: bool, now: float) -> float | ProxyDrop:
        """When a datagram has left the link, or why the link drops it. Its losses come after that."""
        if self._started is None:
            self._started = now
        if self._config.max_datagram is not None and size > self._config.max_datagram:
            return ProxyDrop.TOO_LARGE
        departure = now
        if self._bottleneck is not None and not is_feedback:
            wait = self._bottleneck.queueing_delay(now - self._started)
            since_start = self._bottleneck.departure(size, now - self._started)
            if since_start is None:
                return ProxyDrop.BOTTLENECK_FULL
            self.max_queueing_delay = max(self.max_queueing_delay, wait)
            departure = self._started + since_start
        return ProxyDrop.OUTAGE if self._outages.covers(departure - self._started) else departure

    def draw(self, rng: Random) -> tuple[int, bool, float]:
        """For a datagram that passes: its copies, whether it is to be overtaken, and its delay."""
        config = self._config
        copies = 2 if rng.random() < config.duplicate else 1
        is_reordered = rng.random() < config.reorder
        return copies, is_reordered, max(0.0, config.delay + rng.uniform(-config.jitter, config.jitter))
