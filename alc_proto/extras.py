"""Dependencies that only some users install."""

from importlib import import_module
from types import ModuleType

from alc_proto.errors import ConfigError


def require(module: str, extra: str) -> ModuleType:
    """Import a module that an extra provides, or say how to install it."""
    try:
        return import_module(module)
    except ImportError:
        raise ConfigError(
            f"this needs the {extra} extra: in alc-proto's checkout, pip install '.[{extra}]'"
        ) from None
