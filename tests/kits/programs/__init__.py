"""Real programs that speak UDP and know nothing of the tunnel. Each keeps its default timers.

Each module has the same shape:

    async with program.serving() as server:     # it listens at server.port, on loopback
        result = await server.run_client(port)  # any port that leads there; wrong content fails an assertion
    program.FIGURES.format(**result.figures)

`route.py` has what goes between the two ports.
"""

from collections.abc import Callable
from importlib import import_module
from typing import NamedTuple

from kits.cli_kit import which

HOST = "127.0.0.1"
PROGRAMS = ("mavlink", "coap", "dns", "rtp", "quic")


class Server(NamedTuple):
    port: int
    run_client: Callable


class Result(NamedTuple):
    seconds: float
    figures: dict


class NotInstalled(Exception):
    pass


def load(name):
    """A program's module. Raises NotInstalled."""
    try:
        return import_module(f"{__name__}.{name}")
    except ModuleNotFoundError as error:
        raise NotInstalled(f"{error.name} is not installed") from None


def executable(name):
    if path := which(name):
        return path
    raise NotInstalled(f"{name} is not installed")
