"""What the commands say about `--worth` and the symbols that it buys."""

import math

from alc_proto.cli.plumbing.runtime import say
from alc_proto.config import SenderConfig


def warn_if_ignored(config: SenderConfig, is_given: bool) -> None:
    if is_given and config.scheme != "adaptive":
        say(f"alc: --worth has no effect: only the adaptive scheme weighs it, and this is {config.scheme}")


def worth_of(config: SenderConfig) -> float | None:
    """None where repairs have no price: at `inf`, which JSON cannot hold, and in the other schemes."""
    return finite(config.worth) if config.scheme == "adaptive" else None


def finite(number: float) -> float | None:
    return number if math.isfinite(number) else None


def setting_name(config: SenderConfig, window: int) -> str:
    worth = f", worth {config.worth:g}" if config.scheme == "adaptive" else ""
    return f"{config.scheme}, b={config.b}, window {window}{worth}"
