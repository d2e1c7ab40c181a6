"""One POST with the standard library. It verifies TLS, follows no redirect and uses no proxy."""

import asyncio
import ssl
import urllib.request
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import UTC, datetime
from email.utils import parsedate_to_datetime
from http.client import HTTPException
from urllib.error import URLError

from alc_proto.net.address import describe
from alc_proto.threads import blocking

_TIMEOUT = 10.0  # seconds of silence, at any step
_LONGEST_EXCHANGE = 30.0  # seconds, however steadily the answer trickles in
_LONGEST_RETRY_AFTER = 3600.0
_MOST_BODY = 4096  # bytes that are read of an answer


@dataclass(frozen=True, slots=True)
class Request:
    url: str = field(repr=False)
    headers: dict[str, str] = field(repr=False)
    body: bytes
    account: str = ""
    """Whose credentials it has, where an endpoint has several."""


@dataclass(frozen=True, slots=True)
class Response:
    status: int
    retry_after: float
    """Seconds; 0 unless the server asked for a wait."""
    body: bytes
    """Only its start."""


class NoResponseError(Exception):
    """`deed` says what the server did, and `advice` what the operator should do."""

    def __init__(self, deed: str, advice: str, *, was_reached: bool) -> None:
        super().__init__(deed)
        self.deed, self.advice, self.was_reached = deed, advice, was_reached


class Client:
    def __init__(self) -> None:
        # Unlike build_opener's, this one has no handlers for redirects, proxies or errors.
        self._opener = urllib.request.OpenerDirector()
        self._opener.addheaders = [("User-Agent", "alc-proto")]
        self._opener.add_handler(urllib.request.HTTPHandler())
        self._opener.add_handler(urllib.request.HTTPSHandler(context=ssl.create_default_context()))

    async def post(self, request: Request) -> Response:
        """Raises NoResponseError."""
        try:
            async with asyncio.timeout(_LONGEST_EXCHANGE):
                return await blocking(self._post, request)
        except (OSError, HTTPException) as error:
            raise _explain(error) from None

    def _post(self, request: Request) -> Response:
        prepared = urllib.request.Request(request.url, request.body, request.headers, method="POST")
        with self._opener.open(prepared, timeout=_TIMEOUT) as response:
            body = b""
            with suppress(OSError, HTTPException):  # The status alone says whether the message was taken.
                body = response.read(_MOST_BODY)
            # The second is The Things Stack's name for it.
            wait = response.headers.get("Retry-After") or response.headers.get("X-Rate-Limit-Retry") or ""
            return Response(response.status, _seconds(wait.strip()), body)


def _seconds(retry_after: str) -> float:
    """It is a number of seconds or a date (RFC 9110, section 10.2.3)."""
    try:
        if retry_after.isdecimal():
            seconds = float(retry_after)
        else:
            date = parsedate_to_datetime(retry_after)
            seconds = (date.replace(tzinfo=date.tzinfo or UTC) - datetime.now(UTC)).total_seconds()
    except (ValueError, OverflowError):
        return 0.0
    return min(max(seconds, 0.0), _LONGEST_RETRY_AFTER)


def _explain(error: OSError | HTTPException) -> NoResponseError:
    """urllib wraps in a URLError whatever goes wrong before the whole request is sent."""
    cause = error.reason if isinstance(error, URLError) else error
    if isinstance(cause, ssl.SSLCertVerificationError):
        advice = "check its certificate and this machine's clock, or name its CA's file in SSL_CERT_FILE"
        return NoResponseError(f"cannot be trusted ({cause.verify_message})", advice, was_reached=False)
    if isinstance(cause, ssl.SSLError):
        return NoResponseError("fails at TLS", "check that it serves https on that port", was_reached=False)
    if isinstance(cause, ConnectionResetError | BrokenPipeError):
        return NoResponseError("hangs up", "check its log, and whether it wants https", was_reached=True)
    if isinstance(cause, HTTPException):
        return NoResponseError("does not answer in HTTP", "check the URL's scheme and port", was_reached=True)
    if isinstance(error, TimeoutError):
        return NoResponseError("does not answer in time", "check its log", was_reached=True)
    why = describe(cause) if isinstance(cause, OSError) else cause
    return NoResponseError(f"cannot be reached ({why})", "check that it listens there", was_reached=False)
