"""The part of a URL that leads to a broker. No error here quotes the URL, since it may hold a password."""

import os
import secrets
import ssl
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import NoReturn
from urllib.parse import SplitResult, unquote, urlsplit

from alc_proto.errors import ConfigError
from alc_proto.net.address import describe, host_port
from alc_proto.textfile import read_text

_TLS_OPTIONS = ("ca-file", "cert-file", "key-file")
_OPTIONS = ("password-file", *_TLS_OPTIONS, "client-id")
_LONGEST_TEXT = 4096  # characters of a topic, name or password; MQTT's own limit is 65,535 bytes


@dataclass(frozen=True)
class Broker:
    scheme: str
    host: str
    port: int
    user: str | None
    password: str | None = field(repr=False)
    tls: ssl.SSLContext | None
    has_certificate: bool
    client_id: str
    patience: float = field(default=60.0, kw_only=True)
    """Seconds that it may stay silent, at each step of connecting and while we publish."""
    has_ca_file: bool = field(default=False, kw_only=True)

    def __str__(self) -> str:
        return f"{self.scheme}://{host_port(self.host, self.port)}"


@dataclass(frozen=True)
class Syntax:
    """One kind of URL."""

    plain: str
    secure: tuple[str, ...]
    """Its schemes with TLS, the usual one first."""
    rest: str
    """What follows the scheme, as errors show it."""
    options: tuple[str, ...]
    """Those beyond the connection's own."""

    @property
    def schemes(self) -> tuple[str, ...]:
        return self.plain, *self.secure


class BrokerUrl:
    """A URL taken apart. What `path` and the syntax's own `options` mean is up to the caller."""

    def __init__(self, text: str, syntax: Syntax) -> None:
        self.syntax = syntax
        self._parts = _split(text, syntax)
        self._broker: Broker | None = None
        self.path = unquote(self._parts.path).strip("/")
        self.options = _options(self._parts.query, (*syntax.options, *_OPTIONS))

    def broker(self) -> Broker:
        """The first call reads the files that the URL names."""
        self._broker = self._broker or self._read_broker()
        return self._broker

    def _read_broker(self) -> Broker:
        parts, options, syntax = self._parts, self.options, self.syntax
        is_secure = parts.scheme != syntax.plain
        for name in _TLS_OPTIONS:
            if name in options and not is_secure:
                raise url_error(f"{name} is for TLS: write {syntax.secure[0]}://")
        return Broker(
            syntax.secure[0] if is_secure else syntax.plain,
            parts.hostname or "",
            parts.port or (8883 if is_secure else 1883),
            one_line("the user name", unquote(parts.username)) if parts.username else None,
            _password(parts, options.get("password-file")),
            _tls_context(options) if is_secure else None,
            "cert-file" in options,
            options.get("client-id") or f"alc{secrets.token_hex(8)}",
            has_ca_file="ca-file" in options,
        )


def url_error(problem: str) -> ConfigError:
    return ConfigError(f"cannot use the broker's URL: {problem}")


def one_line(what: str, text: str) -> str:
    if not text.isprintable() or len(text) > _LONGEST_TEXT:
        raise url_error(f"{what} must be one line of printable text, up to {_LONGEST_TEXT} characters")
    return text


def _split(url: str, syntax: Syntax) -> SplitResult:
    form = f"write {syntax.plain}://{syntax.rest}, with a port from 1 to 65535"
    # An @ further on means that a password holds / or ?, and would be taken for the port and topic.
    unescaped = "write @ / ? # in a password or topic as %40 %2F %3F %23"
    try:
        parts = urlsplit(url.strip())
        host = parts.hostname or ""
        usable = host.encode("idna") and host.isprintable() and parts.port != 0
    except ValueError:
        raise url_error(f"{form}; {unescaped}") from None
    if "#" in url or "@" in parts.path + parts.query:
        raise url_error(unescaped)
    if not usable or parts.scheme not in syntax.schemes:
        raise url_error(form)
    return parts


def _options(query: str, known: tuple[str, ...]) -> dict[str, str]:
    options: dict[str, str] = {}
    for item in filter(None, query.split("&")):
        name, _, value = item.partition("=")
        if name not in known:
            raise url_error(f"it has an unknown option; choose from {', '.join(known)}")
        if name in options or not value:
            raise url_error(f"give {name} once, with a value")
        options[name] = one_line(name, unquote(value))
    return options


def _password(parts: SplitResult, file: str | None) -> str | None:
    if file is None and parts.password is None:
        return None
    if not parts.username:
        raise url_error(f"a password needs a user, as in {parts.scheme}://USER@HOST")
    if file is None:
        return one_line("the password", unquote(parts.password or ""))
    if parts.password is not None:
        raise url_error("give a password or a password-file, not both")
    lines = read_text(Path(file), "password file").split("\n")
    return one_line("the password", "\n".join(filter(str.strip, lines)) or lines[0])


def _tls_context(options: Mapping[str, str]) -> ssl.SSLContext:
    context = _trusting(options.get("ca-file"))
    if "cert-file" in options:
        _identify(context, options["cert-file"], options.get("key-file", options["cert-file"]))
    elif "key-file" in options:
        raise url_error("key-file needs cert-file, the certificate that the key belongs to")
    return context


def _trusting(file: str | None) -> ssl.SSLContext:
    try:
        context = ssl.create_default_context(cafile=file and os.path.expanduser(file))
    except ssl.SSLError:
        raise ConfigError(f"the CA file {file} holds no certificate in PEM form") from None
    except OSError as error:
        raise ConfigError(f"cannot read the CA file {file}: {describe(error)}") from None
    if file:
        # From 3.13 Python asks for extensions that the certificates of mosquitto-tls(7) lack. The chain, the
        # dates and the host name are checked without this flag too.
        context.verify_flags &= ~ssl.VERIFY_X509_STRICT
    return context


def _identify(context: ssl.SSLContext, certificate: str, key: str) -> None:
    def refuse_to_prompt() -> NoReturn:
        raise ConfigError(f"the private key in {key} has a passphrase: save a copy without one")

    files = certificate if key == certificate else f"{certificate} and {key}"
    try:
        context.load_cert_chain(os.path.expanduser(certificate), os.path.expanduser(key), refuse_to_prompt)
    except ssl.SSLError:
        raise ConfigError(
            f"found no certificate with its private key in {files}: give cert-file and key-file in PEM form"
        ) from None
    except OSError as error:
        raise ConfigError(f"cannot read the client certificate in {files}: {describe(error)}") from None
