"""What a core needs to carry across a restart."""

from dataclasses import dataclass


@dataclass(frozen=True, slots=True)
class SavedState:
    spent: list[tuple[float, float]]
    """Airtime that has not come back yet, as (age, airtime) in seconds."""
    counter: int
    """The compact profile's next message number."""
