"""What an mqtt:// or mqtts:// URL asks for. No error here quotes the URL, since it may hold a password."""

import secrets
import ssl
from dataclasses import dataclass, field
from pathlib import Path
from urllib.parse import SplitResult, unquote, urlsplit

from alc_proto.errors import ConfigError
from alc_proto.links.address import describe, host_port
from alc_proto.textfile import read_text

_OPTIONS = ("password-file", "ca-file", "client-id", "buffer")
_DEFAULT_BUFFER = 10_000
_LONGEST_TEXT = 4096  # characters of a topic, name or password; MQTT's own limit is 65,535 bytes


@dataclass(frozen=True)
class Broker:
    host: str
    port: int
    topic: str
    """A sender's messages go to TOPIC/SENDER_ID."""
    user: str | None
    password: str | None = field(repr=False)
    tls: ssl.SSLContext | None
    client_id: str
    buffer: int

    def __str__(self) -> str:
        return f"{'mqtts' if self.tls else 'mqtt'}://{host_port(self.host, self.port)}"


def parse_broker(url: str) -> Broker:
    parts = _split(url)
    options = _options(parts.query)
    secure = parts.scheme == "mqtts"
    if "ca-file" in options and not secure:
        raise _error("ca-file is for TLS: write mqtts://")
    topic = _text("the topic", unquote(parts.path).strip("/") or "alc")
    if "+" in topic or "#" in topic:
        raise _error("a topic to publish to cannot hold + or #")
    buffer = options.get("buffer", str(_DEFAULT_BUFFER))
    if not (buffer.isdecimal() and len(buffer) < 10 and int(buffer)):
        raise _error("buffer is a number of messages, from 1 to 999999999")
    return Broker(
        parts.hostname or "",
        parts.port or (8883 if secure else 1883),
        topic,
        _text("the user name", unquote(parts.username)) if parts.username else None,
        _password(parts, options.get("password-file")),
        _trust(options.get("ca-file")) if secure else None,
        _text("client-id", options.get("client-id") or f"alc{secrets.token_hex(8)}"),
        int(buffer),
    )


def _error(problem: str) -> ConfigError:
    return ConfigError(f"cannot use the broker's URL: {problem}")


def _split(url: str) -> SplitResult:
    form = "write mqtt://[USER[:PASSWORD]@]HOST[:PORT][/TOPIC], with a port from 1 to 65535"
    # An @ further on means that a password holds / or ?, and would be taken for the port and topic.
    unescaped = "write @ / ? # in a password or topic as %40 %2F %3F %23"
    try:
        parts = urlsplit(url.strip())
        host = parts.hostname or ""
        usable = host.encode("idna") and host.isprintable() and parts.port != 0
    except ValueError:
        raise _error(f"{form}; {unescaped}") from None
    if "#" in url or "@" in parts.path + parts.query:
        raise _error(unescaped)
    if not usable or parts.scheme not in ("mqtt", "mqtts"):
        raise _error(form)
    return parts


def _options(query: str) -> dict[str, str]:
    options: dict[str, str] = {}
    for item in filter(None, query.split("&")):
        name, _, value = item.partition("=")
        if name not in _OPTIONS:
            raise _error(f"it has an unknown option; choose from {', '.join(_OPTIONS)}")
        if name in options or not value:
            raise _error(f"give {name} once, with a value")
        options[name] = _text(name, unquote(value))
    return options


def _text(what: str, text: str) -> str:
    if not text.isprintable() or len(text) > _LONGEST_TEXT:
        raise _error(f"{what} must be one line of printable text, up to {_LONGEST_TEXT} characters")
    return text


def _password(parts: SplitResult, file: str | None) -> str | None:
    if file is None and parts.password is None:
        return None
    if not parts.username:
        raise _error("a password needs a user, as in mqtt://USER@HOST")
    if file is None:
        return _text("the password", unquote(parts.password or ""))
    if parts.password is not None:
        raise _error("give a password or a password-file, not both")
    return _text("the password", read_text(Path(file).expanduser(), "password file").rstrip("\r\n"))


def _trust(file: str | None) -> ssl.SSLContext:
    try:
        return ssl.create_default_context(cafile=file and Path(file).expanduser())
    except ssl.SSLError:
        raise ConfigError(f"the CA file {file} holds no certificate in PEM form") from None
    except OSError as error:
        raise ConfigError(f"cannot read the CA file {file}: {describe(error)}") from None
