"""Sets of messages. A *mask* is an integer in which the bit of value 2^p is the message at position p.

Positions count from a base, which is the oldest live message unless something says otherwise.
"""


def below(position: int) -> int:
    """All the messages before a position."""
    return (1 << position) - 1


def between(low: int, high: int) -> int:
    """The messages from position `low` up to but not including `high`."""
    return (1 << high) - (1 << low)


def oldest_position(mask: int) -> int:
    """Of a mask that is not empty."""
    return (mask & -mask).bit_length() - 1


def is_single(mask: int) -> bool:
    """Whether a mask that is not empty holds just one message."""
    return not mask & mask - 1


def rebased(mask: int, base: int, new_base: int) -> int:
    """The same messages, counted from another base. Those before it fall away."""
    return mask >> new_base - base if new_base >= base else mask << base - new_base


def members(mask: int) -> list[int]:
    """The messages in a mask, oldest first, each as a mask of its own."""
    found = []
    while mask:
        lowest = mask & -mask
        found.append(lowest)
        mask ^= lowest
    return found


def numbers(mask: int, base: int) -> list[int]:
    """The numbers of the messages in a mask, oldest first."""
    found = []
    while mask:
        lowest = mask & -mask
        found.append(base + lowest.bit_length() - 1)
        mask ^= lowest
    return found
