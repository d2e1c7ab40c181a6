"""What the C sender in firmware/ can run, for a plan that is meant for it."""

import math

from alc_proto.config import SenderConfig
from alc_proto.core.path.transmitter import transmitter_for
from alc_proto.errors import ConfigError
from alc_proto.sim.candidates import full_packet_size
from alc_proto.sim.scenario import Scenario
from alc_proto.units import format_duration

MAX_WINDOW = 64
MAX_READING = 253
_LONGEST_INTERVAL = (2**32 - 1) / 1000  # seconds that a 32-bit count of milliseconds holds
_SHORTEST_INTERVAL = 0.5  # with less, its quiet start would be too short


def for_firmware(config: SenderConfig) -> SenderConfig:
    """A compact sender's configuration, with a window that the C sender has. Raises ConfigError."""
    assert config.symbol_size is not None and config.interval is not None
    if config.symbol_size > MAX_READING:
        raise ConfigError(f"the C sender takes readings of 1 to {MAX_READING} bytes: give a smaller --size")
    if not _SHORTEST_INTERVAL <= config.interval <= _LONGEST_INTERVAL:
        raise ConfigError("the C sender takes an --interval from 500ms to 49d")
    return config.model_copy(update={"window": min(config.window, MAX_WINDOW)})


def require_steady_airtime(scenario: Scenario) -> None:
    """The C sender counts no airtime, so the duty cycle must have room for a full packet at every tick."""
    config = scenario.config
    transmitter = transmitter_for(config, 0.0, None, slotted=False)
    if (bucket := transmitter.bucket) is None:
        return
    assert config.interval is not None
    packets = math.floor(bucket.period / config.interval) + 1
    most = packets * transmitter.seconds(full_packet_size(scenario))
    if most > bucket.allowance:
        raise ConfigError(
            f"the C sender counts no airtime, and full packets would take {format_duration(most)} "
            f"of the {format_duration(bucket.allowance)} allowed in {format_duration(bucket.period)}"
        )
