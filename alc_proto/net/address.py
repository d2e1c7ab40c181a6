"""Reading link URLs, and finding the addresses of their hosts."""

import asyncio
import os
import re
import socket
from collections.abc import Awaitable, Callable, Collection
from contextlib import suppress
from typing import Any, NamedTuple
from urllib.parse import parse_qsl, urlsplit

from alc_proto.errors import ConfigError
from alc_proto.net.waiting import NotYetError
from alc_proto.threads import blocking

_REFRESH_INTERVAL = 10.0  # seconds between lookups of a cached name

Address = tuple[int, tuple[Any, ...]]
"""A socket family and a socket address."""

Resolver = Callable[[str, int], Awaitable[list[Address]]]
"""Gives the addresses of a host and port, best first, or raises OSError."""


class Url(NamedTuple):
    """The parts of a link URL. `path` is all that lies between `://` and `?`."""

    text: str
    scheme: str
    path: str
    query: str

    @classmethod
    def parse(cls, text: str) -> "Url":
        text = text.strip()
        scheme, found, rest = text.partition("://")
        path, _, query = rest.partition("?")
        return cls(text, scheme.lower() if found else "", path, query)

    def error(self, problem: str) -> ConfigError:
        shown = re.sub(r"(?s)^(\w+://)?.*@", r"\1…@", self.text)  # it may hold a password
        return ConfigError(f"cannot use {shown!r}: {problem}")

    def endpoint(self, *, listening: bool = False) -> tuple[str, int]:
        """Host and port. Only a listener may leave the host out or ask for port 0."""
        form = f"write {self.scheme}://HOST:PORT, with an IPv6 address in [brackets]"
        try:
            parts = urlsplit(f"//{self.path}")
            host, port = (parts.hostname or "").replace("%25", "%"), parts.port
            host.encode("idna")
        except ValueError:
            raise self.error(f"{form} and a port up to 65535") from None
        if port is None or not (port or listening):
            raise self.error(f"it needs a port; {form}")
        if not (host or listening):
            raise self.error(f"it needs a host; {form}")
        if parts.path not in ("", "/") or parts.fragment or "@" in parts.netloc or not host.isprintable():
            raise self.error(form)
        return host, port

    def options(self, **ranges: range) -> dict[str, int]:
        """The query's options, each a whole number in its range."""
        options: dict[str, int] = {}
        for name, text in parse_qsl(self.query, keep_blank_values=True):
            if name not in ranges:
                known = f"choose from {', '.join(ranges)}" if ranges else f"{self.scheme}:// takes none"
                raise self.error(f"{name!r} is not an option; {known}")
            allowed = ranges[name]
            if name in options or not (text.isdecimal() and len(text) < 20 and int(text) in allowed):
                raise self.error(f"give {name} once, as a whole number from {allowed[0]} to {allowed[-1]}")
            options[name] = int(text)
        return options


def host_port(host: str, port: int) -> str:
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"


def describe(error: BaseException) -> str:
    """The system's words for an error, without the number and file name that libraries add."""
    number = getattr(error, "errno", None)
    if isinstance(error, socket.gaierror):
        return str(error.strerror)
    return os.strerror(number) if number else " ".join(str(error).split()) or "no answer"


async def resolve(host: str, port: int) -> list[Address]:
    """The system's resolver. A name is looked up off the loop."""
    try:
        found: Collection[tuple[Any, ...]] = socket.getaddrinfo(
            host, port, type=socket.SOCK_DGRAM, flags=socket.AI_NUMERICHOST
        )
    except socket.gaierror:
        # Not the loop's own lookup, which would keep the process alive while a name server is silent.
        found = await blocking(lambda: socket.getaddrinfo(host, port, type=socket.SOCK_DGRAM))
    return [(entry[0], entry[4]) for entry in found]


class CachingResolver:
    """For many sockets to a few hosts. Only the first lookup of each has to wait."""

    def __init__(self) -> None:
        self._found: dict[tuple[str, int], list[Address]] = {}

    async def __call__(self, host: str, port: int) -> list[Address]:
        if (host, port) not in self._found:
            self._found[host, port] = await resolve(host, port)
        return self._found[host, port]

    async def keep_fresh(self) -> None:
        """While the name server is out of reach, the old addresses serve."""
        while True:
            await asyncio.sleep(_REFRESH_INTERVAL)
            for name in list(self._found):
                with suppress(OSError):
                    self._found[name] = await resolve(*name)


async def addresses_of(host: str, port: int, resolver: Resolver) -> list[Address]:
    """One or more distinct addresses, or LinkError."""
    try:
        addresses, problem = list(dict.fromkeys(await resolver(host, port))), "it has no address"
    except OSError as error:
        addresses, problem = [], describe(error)
    if not addresses:
        raise NotYetError(
            f"cannot find the host {host!r} ({problem}): check its name, or give its IP address"
        )
    return addresses
