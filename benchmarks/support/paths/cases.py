"""The paths, and the traffic that is offered to each. Times are in seconds, and losses are shares."""

from dataclasses import dataclass, replace


@dataclass(frozen=True)
class Case:
    loss_out: float
    loss_back: float
    round_trip: float
    deadline: float
    rate: float
    """Messages a second."""
    burst: int = 1
    """Messages that go in at once."""
    outage: float | None = None
    """The mean length of an outage. Without one, each datagram is lost independently."""
    messages: int = 1500
    clean_messages: int = 0
    """Messages that go first, with no loss either way. They are not judged, nor are their bytes counted."""
    most_missed: float = 0.5
    """The percentage that we may miss, however badly the peers do."""
    most_bytes_back: float | None = None

    @property
    def duration(self):
        return (self.clean_messages + self.messages) / self.rate

    def due(self, number):
        """When a message goes in, counted from the first."""
        return (number - number % self.burst) / self.rate


CASES = {
    "a": Case(0.2, 0.2, round_trip=0.02, deadline=0.25, rate=100),
    "b": Case(0.2, 0.2, round_trip=0.2, deadline=0.3, rate=100),
    "c": Case(0.1, 0.1, round_trip=0.6, deadline=1.0, rate=100, outage=0.04),
    "d": Case(0.2, 0.9, round_trip=0.05, deadline=0.5, rate=100),
    "e": Case(0.2, 1.0, round_trip=0.05, deadline=0.5, rate=100),
    "f": Case(0.1, 0.1, round_trip=0.1, deadline=0.5, rate=50, burst=50),
    "g": Case(0.0, 0.0, round_trip=0.1, deadline=0.5, rate=500, most_bytes_back=15),
}
CASES |= {
    "c-fast": replace(CASES["c"], rate=500, messages=4500),  # long enough for a backlog to show
    "e-late": replace(CASES["e"], clean_messages=300, most_missed=22.0),  # no repairs, as with plain UDP
    "b-sparse": replace(CASES["b"], rate=5, messages=500, most_missed=1.0),  # 1,500 would take five minutes
}
