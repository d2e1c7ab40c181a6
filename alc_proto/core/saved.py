"""What a core needs to carry across a restart."""

from dataclasses import dataclass


@dataclass(frozen=True, slots=True)
class SavedState:
    """What a core must remember across a restart.

    Store it whenever `poll` gives a datagram, before you transmit that. Pass it to the next run as `saved`.
    """

    spent: list[tuple[float, float]]
    """The airtime that still counts against the duty cycle, as a list of `(age, airtime)` in seconds.

    You may add the downtime to each age. Unchanged ages are safe too.
    """
    counter: int
    """The compact profile's next message number.

    With a key it is the nonce, so it must never go back. Draw the first at random (see
    docs/reference/protocol.md).
    """
