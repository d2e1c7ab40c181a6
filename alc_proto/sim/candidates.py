"""The settings that a plan tries, and why a link does not allow some of them."""

from collections.abc import Callable, Sequence
from dataclasses import replace

from alc_proto.airtime.models import is_lorawan
from alc_proto.coding.schemes import SCHEMES
from alc_proto.config import MAX_SYMBOLS, SchemeName, SenderConfig
from alc_proto.core.path.channel_access import TransactionTime
from alc_proto.core.path.transmitter import transmitter_for
from alc_proto.core.receiver import ReceiverCore
from alc_proto.core.saved import SavedState
from alc_proto.core.sender import SenderCore
from alc_proto.errors import AlcError, ConfigError
from alc_proto.sim.run import quietly
from alc_proto.sim.scenario import Scenario, receiver_for
from alc_proto.units import format_duration
from alc_proto.wire.codec import Codec
from alc_proto.wire.frames import Feedback, Packet

WORTHS = (2.0, 3.0, 10.0, 30.0, 100.0, 300.0, 1e3, 3e3, 1e4, 3e4, 1e5)
_SYMBOLS = (2, 3, 4, 6)
_FEWEST_SYMBOLS = 2
_WINDOW = 16  # the longest for the paper's schemes, whose headers grow with it
_SHORTER_WINDOWS = (16, 64)
_RECEIVE_WINDOWS = 2.0  # seconds from a LoRaWAN uplink to its second receive window, at the least

Veto = Callable[[Scenario], None]
"""Raises an AlcError with the reason why a setting will not do."""


class Candidates:
    """For `link`, whose own window is the longest that the deadline allows."""

    def __init__(self, link: Scenario, schemes: Sequence[SchemeName], veto: Veto | None = None) -> None:
        self._link = link
        self._veto = veto
        self.legal: list[list[Scenario]] = []
        """Each list is one scheme, b and window: at each worth, rising, if the scheme weighs that."""
        self.illegal: list[tuple[SenderConfig, str]] = []
        for scheme in schemes:
            if scheme == "adaptive":
                for window in self._adaptive_windows():
                    self._add_adaptive(window)
            else:
                self._add_unpriced(scheme)

    def _add_unpriced(self, scheme: SchemeName) -> None:
        window = min(self._link.config.window, _WINDOW)
        for b in (1,) if scheme == "none" else _SYMBOLS:
            if b <= max(window, _FEWEST_SYMBOLS) and (scenario := self._admit(scheme, b, window)):
                self.legal.append([scenario])

    def _add_adaptive(self, window: int) -> None:
        """With a price b is only a ceiling, so the largest serves. The next one shows what limits it."""
        largest = None
        for b in range(_FEWEST_SYMBOLS, max(min(window, MAX_SYMBOLS), _FEWEST_SYMBOLS) + 1):
            if not (scenario := self._admit("adaptive", b, window)):
                break
            largest = scenario
        if largest:
            self.legal.append([_with(largest, worth=worth) for worth in WORTHS])

    def _adaptive_windows(self) -> list[int]:
        """The longest that is legal, and shorter ones that may win by their shorter frames.

        Feedback grows with the window. In the compact profile so does every packet's header.
        """
        config = self._link.config
        longest = next((each for each in range(config.window, 0, -1) if self._allows(each)), config.window)
        gap = 1 if config.compact else 2
        shorter = [window for window in _SHORTER_WINDOWS if gap * window <= longest]
        return sorted({*shorter, longest, config.window})

    def _allows(self, window: int) -> bool:
        try:
            self._vetted(_with(self._link, scheme="adaptive", b=_FEWEST_SYMBOLS, window=window))
        except AlcError:
            return False
        return True

    def _admit(self, scheme: SchemeName, b: int, window: int) -> Scenario | None:
        """The setting's scenario, or None once the reason against it is noted."""
        scenario = _with(self._link, scheme=scheme, b=b, window=window)
        try:
            return self._vetted(scenario)
        except AlcError as error:
            self.illegal.append((scenario.config, str(error)))
            return None

    def _vetted(self, scenario: Scenario) -> Scenario:
        checked = _checked(scenario)
        if self._veto:
            self._veto(checked)
        return checked


def _with(scenario: Scenario, **fields: object) -> Scenario:
    return replace(scenario, config=scenario.config.model_copy(update=fields))


@quietly()
def full_packet_size(scenario: Scenario) -> int:
    """Of a packet with a message and all the repairs that b allows."""
    codec = SenderCore(scenario.config, 0.0, saved=SavedState([], 0)).codec
    return codec.packet_size(_full_packet(scenario, codec))


def _full_packet(scenario: Scenario, codec: Codec) -> Packet:
    config, window = scenario.config, scenario.config.window
    full = Packet(0, 0, 0, window - 1, window, True, SCHEMES[config.scheme].coding, bytes(scenario.size))
    full.masks, full.width = [1] * (config.b - 1), scenario.size + len(codec.marker)
    return full


@quietly()
def _checked(scenario: Scenario) -> Scenario:
    """Raise the reason why either end cannot run this, or why its largest frame could not be sent.

    Short of airtime, the ends shed repairs and feedback to keep their duty cycles; the run shows the cost.
    """
    config, window = scenario.config, scenario.config.window
    receiving = receiver_for(config, scenario.feedback_budget)
    sender = SenderCore(config, 0.0, saved=SavedState([], 0))
    sender.check(bytes(scenario.size))
    codec = sender.codec
    full = _full_packet(scenario, codec)
    frames = [("a full packet", codec.packet_size(full), sender.transmitter)]
    if scenario.feedback_budget != 0:
        need = (1 << window - 1) - 1 if config.scheme == "adaptive" else 0
        worst = Feedback(0, 0, 0, 0, window - 1, window - 1, need, 0, 0)
        answering = transmitter_for(receiving, 0.0, None, slotted=False)
        frames.append(("the receiver's feedback", codec.feedback_size(worst), answering))
    for what, size, transmitter in frames:
        if size > config.mtu:
            raise ConfigError(f"{what} has {size} bytes, and the MTU is {config.mtu}")
        transmitter.require(what, size)
    ReceiverCore(receiving, 0.0)

    interval = config.interval or 1.0
    exchange = TransactionTime(config, codec, sender.transmitter).seconds(full, codec.packet_size(full))
    if is_lorawan(config.airtime):
        _require_within(interval, exchange + _RECEIVE_WINDOWS, "a full packet and waiting for a downlink")
        return scenario
    _require_within(interval, exchange, "a full packet and the receiver's feedback")
    # A NACK leaves about half a tick after the packet was due, so on a slow radio it misses the next one.
    return replace(scenario, feedback_delay=max(scenario.feedback_delay, int(exchange > interval / 2)))


def _require_within(interval: float, seconds: float, what: str) -> None:
    if seconds > interval:
        raise ConfigError(
            f"sending {what} takes {format_duration(seconds)}, "
            f"more than the interval of {format_duration(interval)}"
        )
