"""What a chirpstack:// or things:// URL asks for."""

import re
import zlib
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import combinations

from pydantic import ValidationError

from alc_proto.config import LAST_FPORT, ReceiverConfig
from alc_proto.core.lorawan.application import Application
from alc_proto.errors import ConfigError
from alc_proto.links.lorawan.chirpstack import ChirpStack
from alc_proto.links.lorawan.dialect import Dialect
from alc_proto.links.lorawan.things import ThingsStack
from alc_proto.mqtt.url import Broker, BrokerUrl, Syntax, url_error
from alc_proto.net.address import Url, host_port
from alc_proto.units import Rate, parse_budget

_AGREED = ("symbol-size", "interval", "window", "scheme")  # These are for the compact profile.
_OF_PORT = ("fport", *_AGREED)
_OPTIONS = (*_OF_PORT, "shard", "downlink-rate")
_CHIRPSTACK = Syntax(
    "chirpstack",
    ("chirpstack+tls", "chirpstacks"),
    "[USER[:PASSWORD]@]HOST[:PORT]/APPLICATION_ID?fport=N",
    _OPTIONS,
)
_THINGS = Syntax(
    "things", ("things+tls", "thingss"), "USER[:KEY]@HOST[:PORT]?fport=N", (*_OPTIONS, "replace")
)
_UUID = re.compile("[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}")
_THINGS_USER = re.compile("[a-z0-9-]{1,36}(@[a-z0-9-]{1,36})?")
_SHARD = re.compile("([0-9]{1,6})/([0-9]{1,6})")


@dataclass(frozen=True)
class Shard:
    """One of `count` parts of a fleet, from 0."""

    index: int = 0
    count: int = 1

    def holds(self, name: str) -> bool:
        """By a device's name in topics. Every release must agree, since state files follow from it."""
        return zlib.crc32(name.lower().encode()) % self.count == self.index


@dataclass(frozen=True)
class Server:
    """One application at a network server."""

    name: str
    """Its URL without secrets or options."""
    broker: Broker
    dialect: Dialect
    ports: Mapping[int, Mapping[str, str]]
    """Each FPort of ours, with those settings of a `ReceiverConfig` that its URL gives."""
    shard: Shard
    downlink_rate: Rate | None
    has_client_id: bool

    @property
    def url(self) -> str:
        """Without secrets."""
        shard = f"&shard={self.shard.index}/{self.shard.count}" if self.shard.count > 1 else ""
        return f"{self.name}?fport={','.join(map(str, self.ports))}{shard}"

    def application(self, config: ReceiverConfig) -> Application:
        """`config` has the settings that the URLs do not give."""
        ports = {fport: self._agreed(config, fport) for fport in self.ports}
        return Application(
            ports, self.name, self.downlink_rate, self.dialect.if_silent, self.dialect.if_ignored
        )

    def _agreed(self, config: ReceiverConfig, fport: int) -> ReceiverConfig:
        if not (own := self.ports[fport]):
            return config
        try:
            return ReceiverConfig.model_validate(
                {**config.model_dump(exclude_unset=True), **own, "compact": True}
            )
        except ValidationError as error:
            problem = error.errors()[0]
            where = "".join(f"{str(name).replace('_', '-')}: " for name in problem["loc"][:1])
            raise url_error(
                f"for FPort {fport}, {where}{problem['msg'].removeprefix('Value error, ')}"
            ) from None


def is_network_server(text: str) -> bool:
    return Url.parse(text).scheme in (*_CHIRPSTACK.schemes, *_THINGS.schemes)


def refuse_network_server(text: str) -> None:
    """For all but a receiver."""
    if is_network_server(text):
        raise ConfigError(
            f"{Url.parse(text).scheme}:// is only for `alc receive` and listen(): "
            "on LoRaWAN the senders are devices, which reach the network server by radio"
        )


def parse_servers(texts: Sequence[str]) -> list[Server]:
    """URLs that name one application share its connection, since each of its uplinks must be taken once."""
    urls: dict[str, list[BrokerUrl]] = {}
    for text in texts:
        if not is_network_server(text):
            raise ConfigError("only LoRaWAN network servers can share a receiver: give one URL")
        url = BrokerUrl(text, _THINGS if Url.parse(text).scheme in _THINGS.schemes else _CHIRPSTACK)
        urls.setdefault(_server(url, _ports([url])).name, []).append(url)
    servers = [_server(_alike(each), _ports(each)) for each in urls.values()]
    for one, other in combinations(servers, 2):
        if one.dialect.prefix == other.dialect.prefix and one.ports != other.ports:
            raise url_error(
                f"{one.name} and {other.name} may be one application: "
                "write its host alike in both, or give both the same FPorts"
            )
        if (str(one.broker), one.broker.client_id) == (str(other.broker), other.broker.client_id):
            raise url_error("each application has a connection of its own: give each its own client-id")
    return servers


def _alike(urls: Sequence[BrokerUrl]) -> BrokerUrl:
    """The first, if all ask for the same connection."""

    def connection(url: BrokerUrl) -> object:
        options = {name: value for name, value in url.options.items() if name not in _OF_PORT}
        return options, replace(url.broker(), tls=None, client_id="")

    if any(connection(url) != connection(urls[0]) for url in urls[1:]):
        raise url_error(f"the URLs of one application may differ only in {', '.join(_OF_PORT)}")
    return urls[0]


def _server(url: BrokerUrl, ports: Mapping[int, Mapping[str, str]]) -> Server:
    name, dialect = _things(url, ports) if url.syntax is _THINGS else _chirpstack(url, ports)
    has_client_id = "client-id" in url.options
    return Server(name, url.broker(), dialect, ports, _shard(url), _downlink_rate(url), has_client_id)


def _chirpstack(url: BrokerUrl, fports: Collection[int]) -> tuple[str, Dialect]:
    if not _UUID.fullmatch(application := url.path.lower()):
        raise url_error(
            "give the application's id after the host, as in chirpstack://HOST/APPLICATION_ID?fport=N; "
            "it is a UUID, and not the application's name"
        )
    return f"{url.broker()}/{application}", ChirpStack(application, fports)


def _things(url: BrokerUrl, fports: Collection[int]) -> tuple[str, Dialect]:
    broker = url.broker()
    if url.path or not _THINGS_USER.fullmatch(user := broker.user or ""):
        raise url_error(
            "name the application as the user, in lower case and with its tenant if it has one, "
            "as in things+tls://my-app@ttn@HOST?fport=N&password-file=FILE"
        )
    if (replaces := url.options.get("replace", "0")) not in ("0", "1"):
        raise url_error("replace is 0 or 1")
    name = f"{broker.scheme}://{user}@{host_port(broker.host, broker.port)}"
    return name, ThingsStack(user, fports, replaces=replaces == "1")


def _ports(urls: Sequence[BrokerUrl]) -> dict[int, dict[str, str]]:
    ports: dict[int, dict[str, str]] = {}
    for url in urls:
        agreed = {name.replace("-", "_"): url.options[name] for name in _AGREED if name in url.options}
        for text in url.options.get("fport", "").split(","):
            if not (text.isdecimal() and len(text) < 4 and 1 <= int(text) <= LAST_FPORT):
                raise url_error(
                    "give the FPort that the devices send on, as in ?fport=42: "
                    f"1 to 199, or at most {LAST_FPORT}"
                )
            if int(text) in ports:
                raise url_error(f"FPort {int(text)} is given twice for one application")
            ports[int(text)] = agreed
    return ports


def _shard(url: BrokerUrl) -> Shard:
    match = _SHARD.fullmatch(url.options.get("shard", "0/1"))
    if match is None or int(match[1]) >= int(match[2]):
        raise url_error("shard is I/N with I from 0 to N-1, so three processes take 0/3, 1/3 and 2/3")
    return Shard(int(match[1]), int(match[2]))


def _downlink_rate(url: BrokerUrl) -> Rate | None:
    if (text := url.options.get("downlink-rate")) is None:
        return None
    with suppress(ConfigError):
        if isinstance(rate := parse_budget(text), Rate):
            return rate
    raise url_error("downlink-rate is a whole number above 0 in a period, as in 10/min or 1/6s")
