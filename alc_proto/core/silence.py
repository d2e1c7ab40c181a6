"""How the compact profile without a key keeps runs and laps apart. It has no run id, so silence stands in."""

from dataclasses import dataclass

from alc_proto.config import EndpointConfig


@dataclass(frozen=True, slots=True)
class Silence:
    """The times that both ends derive from the options that they share, in seconds."""

    forget_after: float
    """After this long without a packet no message can be live, and a receiver forgets the sender."""
    quiet_start: float
    """A sender with no record of its last run keeps quiet for this long, so that it has been forgotten."""

    @classmethod
    def of(cls, config: EndpointConfig) -> "Silence":
        assert config.interval is not None
        forget_after = (config.window + 1) * config.interval
        return cls(forget_after, forget_after + max(2 * config.interval, 1.0))

    @property
    def longest_stall(self) -> float:
        """For how long datagrams may wait unread. Any longer could hide a quiet start from the receiver."""
        return self.quiet_start - self.forget_after
