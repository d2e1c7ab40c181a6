"""Why a broker could not be reached, in words that say what to do, and whether waiting may help."""

import ssl

from alc_proto.errors import LinkError
from alc_proto.mqtt import reasons
from alc_proto.mqtt.url import Broker
from alc_proto.net.address import describe
from alc_proto.net.waiting import NotYetError

# OpenSSL's verdicts on a certificate: X509_V_ERR_* in x509_vfy.h.
_NOT_YET_VALID = 9  # on every certificate, until a board without a clock has the time
_EXPIRED = 10
_SELF_SIGNED = 18
_UNKNOWN_ISSUER = (2, 7, _SELF_SIGNED, 19, 20, 21)
_OTHER_NAME = (62, 64)
_ONLY_IF_STRICT = range(78, 95)


class DisconnectedError(ConnectionError):
    """The connection has ended. The text says what the broker did, and `code` is from its DISCONNECT."""

    def __init__(self, deed: str, code: int | None = None, *, is_malformed: bool = False) -> None:
        super().__init__(deed)
        self.code, self.is_malformed = code, is_malformed


class LoginRefusedError(ConnectionError):
    def __init__(self, code: int, reason: str) -> None:
        super().__init__(reason)
        self.code = code


def explain(broker: Broker, error: OSError) -> LinkError:
    if isinstance(error, LinkError):
        return error
    if isinstance(error, LoginRefusedError):
        if error.code in (reasons.BAD_PASSWORD, reasons.NOT_AUTHORISED):
            return LinkError(_not_let_in(broker))
        kind = NotYetError if error.code in reasons.PASSING else LinkError
        return kind(f"{broker} refused the connection: {error}")
    if isinstance(error, DisconnectedError):
        # A port forwarder hangs up while its broker starts. After a TLS handshake, the broker is there.
        kind = NotYetError if broker.tls is None else LinkError
        return kind(
            f"{broker} hung up without an answer: check the user and password, and {_next_suspect(broker)}"
        )
    if isinstance(error, ssl.SSLCertVerificationError):
        kind = NotYetError if error.verify_code == _NOT_YET_VALID else LinkError
        return kind(f"cannot trust {broker} ({error.verify_message}): {_remedy(broker, error.verify_code)}")
    if isinstance(error, ssl.SSLError) and "ALERT" in (error.reason or ""):
        alert = error.reason.partition("ALERT_")[2].replace("_", " ").lower()
        return LinkError(f"{broker} refused the TLS handshake ({alert}): check {_next_suspect(broker)}")
    if isinstance(error, ssl.SSLError):
        kind, cause = NotYetError if isinstance(error, ssl.SSLEOFError) else LinkError, "no TLS handshake"
    else:
        kind, cause = NotYetError, "no answer" if isinstance(error, TimeoutError) else describe(error)
    return kind(
        f"cannot reach {broker} ({cause}): "
        f"check that a broker listens there, {'with' if broker.tls else 'without'} TLS"
    )


def _remedy(broker: Broker, verdict: int) -> str:
    """For a certificate that failed verification."""
    if verdict == _NOT_YET_VALID:
        return "check this machine's clock"
    if verdict == _EXPIRED:
        return "renew the broker's certificate or its CA's, or check this machine's clock"
    if verdict in _OTHER_NAME:
        return f"use the host name in its certificate, or add {broker.host} to its subjectAltName"
    if not broker.has_ca_file and (verdict in _UNKNOWN_ISSUER or verdict in _ONLY_IF_STRICT):
        return "give its CA with ?ca-file=FILE"
    if verdict == _SELF_SIGNED:
        return "put that certificate in the CA file, or if a CA signed it, give the two different subjects"
    if verdict in _UNKNOWN_ISSUER:
        return "the CA file must hold the CA that signed its certificate, and any CA above that one"
    return "replace the broker's certificate or its CA's with one that does not have this fault"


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
