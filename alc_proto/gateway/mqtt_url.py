"""What an mqtt:// or mqtts:// URL asks for."""

from dataclasses import dataclass

from alc_proto.gateway.publisher import DEFAULT_LIMIT
from alc_proto.mqtt.url import Broker, BrokerUrl, Syntax, one_line, url_error

_SYNTAX = Syntax("mqtt", ("mqtts",), "[USER[:PASSWORD]@]HOST[:PORT][/TOPIC]", ("buffer",))


@dataclass(frozen=True)
class Destination(Broker):
    topic: str
    """As it was given. `Topics` makes each message's own from it."""
    buffer: int


def parse_broker(text: str) -> Destination:
    url = BrokerUrl(text, _SYNTAX)
    topic = one_line("the topic", url.path or "alc")
    if "+" in topic or "#" in topic:
        raise url_error("a topic to publish to cannot hold + or #")
    buffer = url.options.get("buffer", str(DEFAULT_LIMIT))
    if not (buffer.isdecimal() and len(buffer) < 10 and int(buffer)):
        raise url_error("buffer is a number of messages, from 1 to 999999999")
    return Destination(**vars(url.broker()), topic=topic, buffer=int(buffer))
