"""Small messages across a lossy link before their deadline.

The names exported here are the public interface. They load at first use, so that the `alc` command can see to
Ctrl-C before it imports anything slow.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from alc_proto._public import *  # noqa: F403
else:

    def __getattr__(name: str) -> object:
        public = import_module("alc_proto._public")
        globals().update({each: getattr(public, each) for each in ("__all__", *public.__all__)})
        if name not in globals():
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return globals()[name]

    def __dir__() -> list[str]:
        return sorted({*__getattr__("__all__"), *globals()})
