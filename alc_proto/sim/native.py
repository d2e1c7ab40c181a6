"""What LoRaWAN itself does about loss, for comparison: repeated uplinks (NbTrans) and confirmed ones.

A channel gives one fate for each tick, but the copies of an uplink go seconds apart. So each option is
worked out twice: with every copy lost on its own at the channel's mean loss, which is the best case, and
with all copies sharing their tick's fate, which is the worst.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import islice

from alc_proto.sim.run import feedback_losses, packet_losses
from alc_proto.sim.scenario import Scenario

NB_TRANS = (1, 2, 3)
CONFIRMED_TRIES = 8


@dataclass(frozen=True, slots=True)
class Outcome:
    dfr: float
    uplinks: float
    """The mean for a message, as is `downlinks`."""
    downlinks: float


@dataclass(frozen=True, slots=True)
class NativeOption:
    name: str
    independent: Outcome
    shared: Outcome


@dataclass(frozen=True, slots=True)
class Native:
    loss: float
    ack_loss: float
    options: list[NativeOption]


def native_options(link: Scenario) -> Native:
    """On the losses that `link.messages` messages meet in a simulation of `link`."""
    loss = _mean(packet_losses(link), link.messages)
    ack_loss = _mean(feedback_losses(link), link.messages)

    def option(name: str, outcome: Callable[[float], Outcome]) -> NativeOption:
        return NativeOption(name, independent=outcome(loss), shared=outcome(1.0))

    def repeated(copies: int) -> NativeOption:
        return option(f"NbTrans {copies}", lambda again: Outcome(loss * again ** (copies - 1), copies, 0.0))

    confirmed = option("confirmed", lambda again: _confirmed(loss, again, ack_loss))
    return Native(loss, ack_loss, [*map(repeated, NB_TRANS), confirmed])


def _mean(losses: Iterator[bool], ticks: int) -> float:
    return sum(islice(losses, ticks)) / ticks


def _confirmed(loss: float, loss_again: float, ack_loss: float) -> Outcome:
    """`loss_again` is the chance that a try is lost, given that those before it were.

    The server acknowledges only the first try that it hears. If that ACK is lost, the rest go in vain.
    """
    unheard, uplinks = 1.0, 0.0
    for tries in range(1, CONFIRMED_TRIES + 1):
        lost = loss if tries == 1 else loss_again
        uplinks += unheard * (1 - lost) * ((1 - ack_loss) * tries + ack_loss * CONFIRMED_TRIES)
        unheard *= lost
    return Outcome(unheard, uplinks + unheard * CONFIRMED_TRIES, downlinks=1 - unheard)
