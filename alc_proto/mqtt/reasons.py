"""MQTT 5's reason codes (section 2.4 of the standard), by what a client can do about them."""

SUCCESS = 0x00
FIRST_FAILURE = 0x80  # all below it are successes, "no matching subscribers" too
UNSUPPORTED_VERSION = 0x84
BAD_PASSWORD = 0x86
NOT_AUTHORISED = 0x87

ABOUT_THE_MESSAGE = {0x90: "topic name invalid", 0x95: "packet too large", 0x99: "payload format invalid"}
PASSING = {
    0x88: "server unavailable",
    0x89: "server busy",
    0x8B: "server shutting down",
    0x8D: "keep alive timeout",
    0x8E: "another client took over its client-id",
    0x91: "packet identifier in use",
    0x93: "receive maximum exceeded",
    0x96: "message rate too high",
    0x97: "quota exceeded",
    0x98: "administrative action",
    0x9F: "connection rate exceeded",
    0xA0: "maximum connect time",
}
_OTHERS = {
    0x80: "unspecified error",
    0x81: "malformed packet",
    0x82: "protocol error",
    0x83: "implementation specific error",
    NOT_AUTHORISED: "not authorised",
    0x9B: "QoS not supported",
}


def in_words(code: int) -> str:
    return (ABOUT_THE_MESSAGE | PASSING | _OTHERS).get(code, f"reason code {code:#x}")
