"""Which settings a link allows, and the cheapest of them that meets a target DFR."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

from alc_proto.channels.trace import Trace
from alc_proto.coding.schemes import SCHEMES
from alc_proto.config import SchemeName, SenderConfig
from alc_proto.core.receiver import ReceiverCore
from alc_proto.core.saved import SavedState
from alc_proto.core.sender import SenderCore
from alc_proto.core.sender.exchange import Exchange
from alc_proto.errors import AlcError, ConfigError
from alc_proto.sim.scenario import Scenario, Tally, receiver_for
from alc_proto.sim.sweeps import sweep
from alc_proto.units import format_duration
from alc_proto.wire.frames import Feedback, Packet

DEFAULT_SCHEMES: tuple[SchemeName, ...] = ("none", "repetition", "selective", "adaptive")
_SYMBOLS = (2, 3, 4, 6)
_WINDOW = 16
_LONG_WINDOW = 64  # tried for the adaptive scheme alone, whose headers do not grow with it

_SURVEY = 2_000  # messages in the first look at each setting
_SURVEY_OF_LOG = 15_000  # a log is surveyed whole, up to this length
_EVIDENCE = 40  # the failures that the target allows in a long run, at least
_CLUMPS = 8  # and the clumps of them, where bursts are long
_LONGEST = 150_000
_HOPELESS = 0.7  # of the failures that the target allows: from here on the upper limit exceeds it
_CLOSE = 1.01  # costs this near may change places in a long run
_AT_ONCE = 2  # long runs; fixed, so that the answer does not depend on the machine


@dataclass
class Setting:
    scenario: Scenario
    tally: Tally

    @property
    def cost(self) -> float:
        """The sender's seconds on the air for each message, or its bytes where airtime is not configured."""
        return self.tally.airtime_per_packet or self.tally.bytes_per_packet

    def meets(self, target: float) -> bool:
        """Whether even the upper confidence limit does."""
        return self.tally.dfr_interval[1] <= target


@dataclass
class Plan:
    legal: list[Setting]
    """Cheapest first."""
    illegal: list[tuple[SenderConfig, str]]
    choice: Setting | None
    messages: int
    """The length of a long run."""


def make_plan(
    link: Scenario,
    target: float,
    schemes: Sequence[SchemeName] = DEFAULT_SCHEMES,
    messages: int | None = None,
    progress: Callable[[float], object] = lambda share: None,
) -> Plan:
    """Try schemes, b and windows on `link`, whose own window is the longest that the deadline allows.

    Every legal setting gets a short run. Those that it does not rule out get a long one, cheapest first,
    until one meets the target.
    """
    scenarios, illegal = [], []
    for config in _candidates(link.config, schemes):
        try:
            scenarios.append(_checked(replace(link, config=config)))
        except AlcError as error:
            illegal.append((config, str(error)))

    log = link.channel.sent if isinstance(link.channel, Trace) else 0
    survey = min(max(_SURVEY, min(log, _SURVEY_OF_LOG)), messages or _LONGEST)
    shares = iter(range(1, len(scenarios) + 1))
    tallies = sweep(
        [replace(scenario, messages=survey) for scenario in scenarios],
        progress=lambda: progress(next(shares) / len(scenarios) / 2),
    )
    settings = [Setting(*pair) for pair in zip(scenarios, tallies, strict=True)]

    burst = tallies[0].burst if tallies else 0.0
    messages = messages or min(max(messages_to_show(target, burst), survey, log), _LONGEST)
    hopeless = math.ceil(_HOPELESS * target * messages)
    hopeful = [each for each in _by_cost(settings) if each.tally.dfr_interval[0] <= target]
    dearest = math.inf
    for start in range(0, len(hopeful) if messages > survey else 0, _AT_ONCE):
        batch = [each for each in hopeful[start : start + _AT_ONCE] if each.cost <= dearest]
        if not batch:
            break
        long_runs = [
            replace(each.scenario, messages=messages, until_failures=hopeless, min_messages=survey)
            for each in batch
        ]
        for each, tally in zip(batch, sweep(long_runs), strict=True):
            each.tally = tally
        progress((1 + (start + len(batch)) / len(hopeful)) / 2)
        # Once a whole run without a failure is too short to show the target, no other setting can.
        final = [each for each in batch if each.meets(target) or not each.tally.failures]
        dearest = min([dearest, *(each.cost * _CLOSE for each in final)])

    settings = _by_cost(settings)
    judged = (each for each in settings if each.tally.messages == messages)
    return Plan(settings, illegal, next((each for each in judged if each.meets(target)), None), messages)


def messages_to_show(target: float, burst: float) -> int:
    """A run long enough for a setting well within the target to have its upper limit there too."""
    return math.ceil(max(_EVIDENCE, _CLUMPS * burst) / max(target, 1e-15))


def _by_cost(settings: list[Setting]) -> list[Setting]:
    return sorted(settings, key=lambda each: (round(each.cost, 9), each.tally.dfr))


def _candidates(base: SenderConfig, schemes: Sequence[SchemeName]) -> Iterator[SenderConfig]:
    for scheme in schemes:
        windows = {
            min(base.window, _WINDOW),
            min(base.window, _LONG_WINDOW if scheme == "adaptive" else _WINDOW),
        }
        for window in sorted(windows):
            for b in (1,) if scheme == "none" else _SYMBOLS:
                if b <= max(window, 1 + (scheme != "none")):
                    yield base.model_copy(update={"scheme": scheme, "b": b, "window": window})


def _checked(scenario: Scenario) -> Scenario:
    """Raise the reason why either end cannot run this, or why its largest frame could not be sent.

    Short of airtime, the ends shed repairs and feedback to keep their duty cycles; the run shows the cost.
    """
    config, window = scenario.config, scenario.config.window
    sender = SenderCore(config, 0.0, saved=SavedState([], 0))
    sender.check(bytes(scenario.size))
    codec = sender.codec
    full = Packet(0, 0, 0, window - 1, window, True, SCHEMES[config.scheme].coding, bytes(scenario.size))
    full.masks, full.width = [1] * (config.b - 1), scenario.size + len(codec.marker)
    frames = {"a full packet": codec.packet_size(full)}
    if scenario.feedback_budget != 0:
        need = (1 << window - 1) - 1 if config.scheme == "adaptive" else 0
        worst = Feedback(0, 0, 0, 0, window - 1, window - 1, need, 0, 0)
        frames["the receiver's feedback"] = codec.feedback_size(worst)
    for what, size in frames.items():
        if size > config.mtu:
            raise ConfigError(f"{what} has {size} bytes, and the MTU is {config.mtu}")
        sender.transmitter.require(what, size)
    ReceiverCore(receiver_for(config, scenario.feedback_budget), 0.0)

    interval = config.interval or 1.0
    exchange = Exchange(config, codec, sender.transmitter).seconds(full, codec.packet_size(full))
    if exchange > interval:
        raise ConfigError(
            f"sending a full packet and the receiver's feedback takes {format_duration(exchange)}, "
            f"more than the interval of {format_duration(interval)}"
        )
    # A NACK leaves about half a tick after the packet was due, so on a slow radio it misses the next one.
    return replace(scenario, feedback_delay=max(scenario.feedback_delay, int(exchange > interval / 2)))
