"""Why a broker could not be reached, in words that say what to do, and whether waiting may help."""

import ssl

from alc_proto.errors import LinkError
from alc_proto.mqtt import reasons
from alc_proto.mqtt.guards import HungUpError
from alc_proto.mqtt.url import Broker
from alc_proto.net.address import describe
from alc_proto.net.waiting import NotYetError

_NOT_YET_VALID = 9  # OpenSSL's verdict on every certificate until a board without a clock has the time


def reason_code(error: BaseException) -> int | None:
    """The broker's answer to a login that it refused."""
    code = getattr(error, "rc", None)
    return getattr(code, "value", code)


def explain(broker: Broker, error: BaseException) -> LinkError:
    if isinstance(error, LinkError):
        return error
    if (code := reason_code(error)) in (reasons.BAD_PASSWORD, reasons.NOT_AUTHORISED):
        return LinkError(_not_let_in(broker))
    if code is not None:
        kind = NotYetError if code in reasons.PASSING else LinkError
        return kind(f"{broker} refused the connection: {getattr(error, 'rc', code)}")
    if isinstance(error, HungUpError):
        # A port forwarder hangs up while its broker starts. After a TLS handshake, the broker is there.
        kind = NotYetError if broker.tls is None else LinkError
        return kind(
            f"{broker} hung up without an answer: check the user and password, and {_next_suspect(broker)}"
        )
    cause = error if isinstance(error, OSError) else error.__context__ or error  # aiomqtt keeps only text
    if isinstance(cause, ssl.SSLCertVerificationError):
        if cause.verify_code == _NOT_YET_VALID:
            return NotYetError(f"cannot trust {broker} ({cause.verify_message}): check this machine's clock")
        return LinkError(
            f"cannot trust {broker} ({cause.verify_message}): "
            "use the host name in its certificate, and give its CA with ?ca-file=FILE"
        )
    if isinstance(cause, ssl.SSLError) and "ALERT" in (cause.reason or ""):
        alert = cause.reason.partition("ALERT_")[2].replace("_", " ").lower()
        return LinkError(f"{broker} refused the TLS handshake ({alert}): check {_next_suspect(broker)}")
    is_tls_error = isinstance(cause, ssl.SSLError)
    kind = LinkError if is_tls_error and not isinstance(cause, ssl.SSLEOFError) else NotYetError
    return kind(
        f"cannot reach {broker} ({'no TLS handshake' if is_tls_error else describe(cause)}): "
        f"check that a broker listens there, {'with' if broker.tls else 'without'} TLS"
    )


def _not_let_in(broker: Broker) -> str:
    if broker.user is None:
        return f"{broker} wants a user and password, as in {broker.scheme}://USER@HOST?password-file=FILE"
    return f"{broker} refused the user {broker.user!r}: check the name and password{_oddity(broker.password)}"


def _oddity(password: str | None) -> str:
    """Either is allowed, but more often a slip that does not show in an editor."""
    if not password:
        return ", which is empty"
    return ", which has a space at one end" if password != password.strip() else ""


def _next_suspect(broker: Broker) -> str:
    """In TLS 1.3 a client learns only after the handshake that its certificate was not good enough."""
    if broker.tls is None:
        return "that a broker listens there, without TLS"
    if broker.has_certificate:
        return "that it trusts the client certificate"
    return "whether it wants a client certificate, as in ?cert-file=FILE&key-file=FILE"
