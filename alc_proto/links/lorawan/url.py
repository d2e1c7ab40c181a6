"""What a chirpstack:// or things:// URL asks for."""

import re
import zlib
from contextlib import suppress
from dataclasses import dataclass

from alc_proto.config import LAST_FPORT
from alc_proto.errors import ConfigError
from alc_proto.links.lorawan.chirpstack import ChirpStack
from alc_proto.links.lorawan.dialect import Dialect
from alc_proto.links.lorawan.things import ThingsStack
from alc_proto.mqtt.url import Broker, BrokerUrl, Syntax, url_error
from alc_proto.net.address import Url, host_port
from alc_proto.units import Rate, parse_budget

_OPTIONS = ("fport", "shard", "downlink-rate")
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
    broker: Broker
    dialect: Dialect
    shard: Shard
    downlink_rate: Rate | None
    has_client_id: bool
    url: str
    """Without secrets."""


def is_network_server(text: str) -> bool:
    return Url.parse(text).scheme in (*_CHIRPSTACK.schemes, *_THINGS.schemes)


def refuse_network_server(text: str) -> None:
    """For all but a receiver."""
    if is_network_server(text):
        raise ConfigError(
            f"{Url.parse(text).scheme}:// is only for `alc receive` and listen(): "
            "on LoRaWAN the senders are devices, which reach the network server by radio"
        )


def parse_server(text: str) -> Server:
    if Url.parse(text).scheme in _THINGS.schemes:
        return _things(BrokerUrl(text, _THINGS))
    return _chirpstack(BrokerUrl(text, _CHIRPSTACK))


def _chirpstack(url: BrokerUrl) -> Server:
    if not _UUID.fullmatch(application := url.path.lower()):
        raise url_error(
            "give the application's id after the host, as in chirpstack://HOST/APPLICATION_ID?fport=N; "
            "it is a UUID, and not the application's name"
        )
    dialect, shard, broker = ChirpStack(application, _fport(url)), _shard(url), url.broker()
    shown = f"{broker}/{application}?{_query(dialect, shard)}"
    return Server(broker, dialect, shard, _downlink_rate(url), "client-id" in url.options, shown)


def _things(url: BrokerUrl) -> Server:
    broker = url.broker()
    if url.path or not _THINGS_USER.fullmatch(user := broker.user or ""):
        raise url_error(
            "name the application as the user, in lower case and with its tenant if it has one, "
            "as in things+tls://my-app@ttn@HOST?fport=N&password-file=FILE"
        )
    if (replace := url.options.get("replace", "0")) not in ("0", "1"):
        raise url_error("replace is 0 or 1")
    dialect, shard = ThingsStack(user, _fport(url), replaces=replace == "1"), _shard(url)
    shown = f"{broker.scheme}://{user}@{host_port(broker.host, broker.port)}?{_query(dialect, shard)}"
    return Server(broker, dialect, shard, _downlink_rate(url), "client-id" in url.options, shown)


def _fport(url: BrokerUrl) -> int:
    text = url.options.get("fport", "")
    if not (text.isdecimal() and len(text) < 4 and 1 <= int(text) <= LAST_FPORT):
        raise url_error(
            f"give the FPort that the devices send on, as in ?fport=42: 1 to 199, or at most {LAST_FPORT}"
        )
    return int(text)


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


def _query(dialect: Dialect, shard: Shard) -> str:
    return f"fport={dialect.fport}" + (f"&shard={shard.index}/{shard.count}" if shard.count > 1 else "")
