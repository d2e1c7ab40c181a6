"""Where a message is posted, and what the answer means: a webhook, or The Things Stack's simulate call.

No text from here quotes a header, a key, or a URL's path or query, since any of them may be secret.
"""

import base64
import re
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from http import HTTPStatus
from pathlib import Path
from urllib.parse import SplitResult, quote, unquote, unquote_to_bytes, urlsplit

from alc_proto.core.events import Message
from alc_proto.errors import ConfigError
from alc_proto.gateway.formats import Format
from alc_proto.gateway.http_client import Request, Response
from alc_proto.gateway.uplink_event import ChirpStackEvent, ThingsEvent, event_of
from alc_proto.textfile import read_text

_CONTENT_TYPES = {Format.TEXT: "application/octet-stream", Format.HEX: "text/plain"}
_JSON = "application/json"
_HEADER = re.compile(r"([\w!#$%&'*+.^`|~-]+):([\t -~]*)", re.ASCII)  # RFC 9110, section 5
_OUR_HEADERS = ("Content-Length", "Transfer-Encoding")
_KEPT_IN_URL = "%/:?@!$&'()*+,;=[]"
# These are about the URL, the headers or the method, and so every message would get them.
_ABOUT_THE_SETUP = (401, 403, 404, 405, 407, 410, 414, 415, 421, 426, 431)
_ABOUT_THE_MOMENT = (402, 408, 423, 425, 429)
_THINGS_ID = re.compile("[a-z0-9-]{1,36}")
_THINGS_KEY_LINE = re.compile(r"(?:([a-z0-9-]{1,36})(?:@[a-z0-9-]{1,36})?\s+)?([!-~]+)")
_THINGS_ERROR = re.compile(rb"error:pkg/[a-z0-9/]{1,60}:([a-z0-9_]{1,60})")
_EVERY_APPLICATION = ""


class UnaddressableError(Exception):
    """No request can be made for this message. The text says why."""


class Endpoint(ABC):
    name: str
    """Its scheme, host and port."""
    peer: str
    needs_event: bool

    @abstractmethod
    def request(self, message: Message, payload: bytes, form: Format) -> Request: ...

    def refuses_message(self, response: Response) -> bool:
        """Whether this failure is about the message itself, so that trying again is of no use."""
        status = response.status
        return 400 <= status < 500 and status not in (*_ABOUT_THE_SETUP, *_ABOUT_THE_MOMENT)

    def describe(self, response: Response) -> str:
        """In the standard's words, since the server's own may repeat a secret."""
        phrases = {status.value: status.phrase for status in HTTPStatus}
        return f"{response.status} {phrases.get(response.status, '')}".strip()

    def advice(self, request: Request, response: Response) -> str:
        """What the operator should do about a failure."""
        if 300 <= response.status < 400:
            return "redirects are not followed, so give the final URL"
        if response.status == HTTPStatus.TOO_MANY_REQUESTS:
            return "raise its rate limit if this goes on"
        if response.status in _ABOUT_THE_SETUP:
            return self._setup_advice(request, response.status)
        return "check its log"

    @abstractmethod
    def _setup_advice(self, request: Request, status: int) -> str: ...


class Webhook(Endpoint):
    """Each of the `headers` is `Name: value`, or `@FILE` with one on each line."""

    SCHEMES = ("http", "https")
    peer, needs_event = "webhook", False

    def __init__(self, url: str, headers: Iterable[str] = ()) -> None:
        parts = _split(url, "write https://HOST[:PORT][/PATH], and percent-encode @ / ? # in a password")
        self.name = _origin(parts.scheme, parts)
        self._url = self.name + quote(parts.path or "/", _KEPT_IN_URL)
        self._query = quote(parts.query, _KEPT_IN_URL)
        self._headers = _basic_login(parts) | _parse_headers(headers)

    def request(self, message: Message, payload: bytes, form: Format) -> Request:
        query = [self._query] if self._query else []
        is_from_chirpstack = form is Format.EVENT and isinstance(event_of(message), ChirpStackEvent)
        if is_from_chirpstack and "event=up" not in self._query.split("&"):
            query.append("event=up")
        url = f"{self._url}?{'&'.join(query)}" if query else self._url
        return Request(url, {"Content-Type": _CONTENT_TYPES.get(form, _JSON)} | self._headers, payload)

    def _setup_advice(self, request: Request, status: int) -> str:
        if status in (HTTPStatus.UNAUTHORIZED, HTTPStatus.FORBIDDEN):
            return "check the credentials in --header or the URL"
        return "check the URL's path, and that it takes a POST in this format"


class Simulation(Endpoint):
    """SimulateUplink of The Things Stack's applicationserver.proto, which feeds all its integrations."""

    SCHEMES = ("things+http", "things+https")
    peer, needs_event = "server", True

    def __init__(self, url: str) -> None:
        form = "write things+https://HOST[:PORT]?password-file=FILE, with the API key in that file"
        parts = _split(url, form)
        option, _, file = parts.query.partition("=")
        if (
            parts.path.strip("/")
            or "@" in parts.netloc
            or option != "password-file"
            or not file
            or "&" in file
        ):
            raise _url_error(form)
        self.name = _origin(parts.scheme, parts)
        self._api = _origin(parts.scheme.removeprefix("things+"), parts) + "/api/v3"
        self._key_file = Path(unquote(file))
        self._keys = _read_keys(self._key_file)

    def request(self, message: Message, payload: bytes, form: Format) -> Request:
        event = event_of(message)
        if not isinstance(event, ThingsEvent):
            raise UnaddressableError("it came without an event of The Things Stack")
        application, device = event.application_id, event.device
        if not (_THINGS_ID.fullmatch(application) and _THINGS_ID.fullmatch(device)):
            raise UnaddressableError("its event has no valid application_id and device_id")
        if (key := self._keys.get(application, self._keys.get(_EVERY_APPLICATION))) is None:
            raise UnaddressableError(f"{self._key_file} has no key for the application {application}")
        url = f"{self._api}/as/applications/{application}/devices/{device}/up/simulate"
        return Request(url, {"Content-Type": _JSON, "Authorization": f"Bearer {key}"}, payload, application)

    def refuses_message(self, response: Response) -> bool:
        is_device_gone = response.status == HTTPStatus.NOT_FOUND and "device" in _error_name(response)
        return is_device_gone or super().refuses_message(response)

    def describe(self, response: Response) -> str:
        name = _error_name(response)
        return super().describe(response) + (f" ({name})" if name else "")

    def _setup_advice(self, request: Request, status: int) -> str:
        key = f"the API key for {request.account} in {self._key_file}"
        if status == HTTPStatus.UNAUTHORIZED:
            return f"check that {key} is whole, and has not expired or been deleted"
        if status == HTTPStatus.FORBIDDEN:
            return f"{key} must be that application's, with the right RIGHT_APPLICATION_TRAFFIC_UP_WRITE"
        return f"check that this is the HTTP port of the Application Server of {request.account}"


def _error_name(response: Response) -> str:
    found = _THINGS_ERROR.search(response.body)
    return found[1].decode() if found else ""


def _url_error(problem: str) -> ConfigError:
    return ConfigError(f"cannot use the output's URL: {problem}")


def _split(url: str, form: str) -> SplitResult:
    try:
        parts = urlsplit(url.strip())
        host = (parts.hostname or "").encode("idna").decode()
        is_usable = re.fullmatch(r"[\w.:-]+", host) and parts.port != 0 and url.isprintable()
    except ValueError:
        raise _url_error(form) from None
    if not is_usable or "#" in url:
        raise _url_error(form)
    return parts


def _origin(scheme: str, parts: SplitResult) -> str:
    host = (parts.hostname or "").encode("idna").decode()
    return f"{scheme}://{f'[{host}]' if ':' in host else host}{f':{parts.port}' if parts.port else ''}"


def _basic_login(parts: SplitResult) -> dict[str, str]:
    if parts.username is None:
        return {}
    login = unquote_to_bytes(f"{parts.username}:{parts.password or ''}")
    return {"Authorization": f"Basic {base64.b64encode(login).decode()}"}


def _parse_headers(given: Iterable[str]) -> dict[str, str]:
    headers: dict[str, str] = {}
    for place, line in _header_lines(given):
        if not (match := _HEADER.fullmatch(line.strip())):
            raise ConfigError(f"cannot use {place}: write 'Name: value', on one line and in ASCII")
        name, value = match[1].title(), match[2].strip()
        if name in _OUR_HEADERS:
            raise ConfigError(f"cannot use {place}: {name} is set for each message")
        headers[name] = f"{headers[name]}, {value}" if name in headers else value
    return headers


def _header_lines(given: Iterable[str]) -> Iterator[tuple[str, str]]:
    """Each with its place, for errors."""
    for number, text in enumerate(given, 1):
        if text.startswith("@"):
            yield from _lines(Path(text[1:]), "header file")
        else:
            yield f"header {number}", text


def _read_keys(file: Path) -> dict[str, str]:
    """By application."""
    keys: dict[str, str] = {}
    for place, line in _lines(file, "password file"):
        if not (match := _THINGS_KEY_LINE.fullmatch(line)):
            raise ConfigError(f"cannot use {place}: write an API key, or an application's id and its key")
        if (application := match[1] or _EVERY_APPLICATION) in keys:
            raise ConfigError(f"cannot use {place}: give each application one key, as in 'my-app KEY'")
        keys[application] = match[2]
    if not keys:
        raise ConfigError(f"the password file {file} is empty: put the API key in it")
    return keys


def _lines(file: Path, kind: str) -> Iterator[tuple[str, str]]:
    for number, line in enumerate(read_text(file, kind).split("\n"), 1):
        if line.strip():
            yield f"line {number} of {file}", line.strip()
