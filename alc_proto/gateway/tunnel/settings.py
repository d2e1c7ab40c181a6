"""A tunnel's own settings, and its ports as the command line writes them."""

import re
from collections.abc import Iterable
from typing import NamedTuple
from urllib.parse import parse_qsl

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from alc_proto.config import SHORTEST_DEADLINE, Lane
from alc_proto.config_values import Seconds
from alc_proto.errors import ConfigError
from alc_proto.net.address import Url

LANE_PREFIX = "udp/"

_UNNAMED = "default"
_NAMED = re.compile(r"\s*([^=:/]*?)\s*=(.*)", re.DOTALL)
_NAME = re.compile(r"[\w.-]{1,32}", re.ASCII)
_LANE_OPTIONS = ("priority", "deadline", "ordered")


class TunnelConfig(BaseModel):
    """The first paragraph of each field's docstring is its text in `--help`."""

    model_config = ConfigDict(frozen=True, extra="forbid", use_attribute_docstrings=True)

    deadline: Seconds = Field(default=1.0, ge=SHORTEST_DEADLINE)
    """How long the tunnel keeps trying to deliver a datagram or a reply. Allow several round trips, but for
    live sound or video, stay within the player's jitter buffer.

    The dialling end sets it, for each port that has none of its own.
    """
    unordered: bool = False
    """Pass each datagram on as soon as it arrives. By default datagrams keep their order, so those behind a
    lost one wait for its repair or its deadline.

    The dialling end sets it, for each port that does not say otherwise.
    """
    max_clients: int = Field(default=4096, ge=1)
    """The most clients that are remembered at once. Beyond that, the one idle for longest is forgotten."""
    client_timeout: Seconds = Field(default=300.0, gt=0)
    """How long a client may go without a datagram either way before it is forgotten.

    RFC 4787 recommends five minutes for a NAT.
    """


class Port(NamedTuple):
    name: str
    url: str
    """Where clients send, or where the service is."""
    lane: Lane

    @property
    def lane_name(self) -> str:
        return LANE_PREFIX + self.name


def local_ports(texts: Iterable[str], config: TunnelConfig) -> list[Port]:
    """The dialling end's, each written as `[NAME=]udp://HOST:PORT[?OPTIONS]`."""
    return [Port(name, _bare(url), _lane_of(url, config)) for name, url in _by_name(texts).items()]


def services(texts: Iterable[str]) -> list[Port]:
    """The serving end's, each written as `[NAME=]udp://HOST:PORT`."""
    urls = _by_name(texts)
    for url in urls.values():
        if url.query:
            raise url.error("a service takes no options: give them at the dialling end, in --from")
    return [Port(name, _bare(url), Lane()) for name, url in urls.items()]


def _by_name(texts: Iterable[str]) -> dict[str, Url]:
    urls: dict[str, Url] = {}
    for text in texts:
        named = _NAMED.fullmatch(text)
        name, url = (named[1], Url.parse(named[2])) if named else (_UNNAMED, Url.parse(text))
        if url.scheme != "udp":
            raise url.error("write udp://HOST:PORT, or with a name, as in video=udp://127.0.0.1:5004")
        if not _NAME.fullmatch(name):
            raise ConfigError(f"{name!r} cannot name a port: use up to 32 of a-z, A-Z, 0-9, '.', '_' and '-'")
        if name in urls:
            problem = "have no name" if name == _UNNAMED else f"are named {name!r}"
            raise ConfigError(f"two ports {problem}: give each its own, as in video=udp://127.0.0.1:5004")
        urls[name] = url
    if not urls:
        raise ConfigError("a tunnel needs at least one port, as in udp://127.0.0.1:5000")
    return urls


def _bare(url: Url) -> str:
    return f"udp://{url.path}"


def _lane_of(url: Url, config: TunnelConfig) -> Lane:
    pairs = parse_qsl(url.query, keep_blank_values=True)
    options = dict(pairs)
    if len(options) < len(pairs) or options.keys() - _LANE_OPTIONS:
        raise url.error("a port takes each of these once, as in ?priority=1&deadline=200ms&ordered=false")
    try:
        return Lane.model_validate({"deadline": config.deadline, "ordered": not config.unordered} | options)
    except ValidationError as error:
        fault = error.errors()[0]
        raise url.error(f"{fault['loc'][0]}: {fault['msg'].removeprefix('Value error, ')}") from None
