"""How a run begins, so that no receiver mistakes it for an earlier one."""

import secrets

from alc_proto.airtime.models import is_lorawan
from alc_proto.config import SenderConfig
from alc_proto.core.notices import log
from alc_proto.core.saved import SavedState
from alc_proto.core.silence import Silence
from alc_proto.drops import Drop
from alc_proto.errors import ConfigError, FrameError
from alc_proto.units import format_duration
from alc_proto.wire.codec import Codec


def quiet_start(config: SenderConfig, saved: SavedState | None) -> float:
    """Seconds before the first packet may go."""
    if saved is not None or not config.compact or _is_on_lorawan(config):
        return 0.0
    if config.key is not None:
        raise ConfigError(
            "with a key, the compact profile needs a state file, so that no nonce is used twice"
        )
    quiet = Silence.of(config).quiet_start
    log.warning(
        "no saved state: waiting %s, until receivers have forgotten any earlier run", format_duration(quiet)
    )
    return quiet


def _is_on_lorawan(config: SenderConfig) -> bool:
    """Its gateway tells runs apart by the frame counters."""
    return config.compact and config.key is None and is_lorawan(config.airtime)


class StaleGuard:
    """On LoRaWAN one frame of feedback can wait in the server's queue for any time.

    It could name a packet of an earlier run, or from before the numbers wrapped round, so the first to come
    after either is not believed.
    """

    def __init__(self, is_new_count: bool, first: int, modulus: int) -> None:
        self._modulus = modulus
        self._heard_at = first - modulus if is_new_count else first

    def check(self, next_number: int) -> None:
        heard_at, self._heard_at = self._heard_at, next_number
        if next_number - heard_at >= self._modulus:
            raise FrameError(Drop.OTHER_RUN, "feedback that may have waited since an earlier run or lap")


def stale_guard_for(
    config: SenderConfig, codec: Codec, saved: SavedState | None, first: int
) -> StaleGuard | None:
    return StaleGuard(saved is None, first, 1 << codec.number_bits) if _is_on_lorawan(config) else None


def first_number(config: SenderConfig, codec: Codec, saved: SavedState | None, chosen: int | None) -> int:
    """The compact profile carries on from its last run. The standard one takes a random run id."""
    if config.compact and saved is not None:
        return saved.counter
    if chosen is not None and config.key is None:  # with a key, the number is the nonce
        return chosen
    if config.compact:
        return secrets.randbits(codec.seq_bits)
    return secrets.randbits(codec.number_bits - codec.seq_bits) << codec.seq_bits
