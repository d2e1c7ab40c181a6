"""`--from`: the source that a name stands for."""

from contextlib import AbstractAsyncContextManager, aclosing

from alc_proto.cli.plumbing.runtime import say
from alc_proto.errors import ConfigError
from alc_proto.gateway.sources import Source, from_sensor, from_stdin, from_udp


def open_source(
    name: str, as_hex: bool, interval: float | None, size: int | None
) -> AbstractAsyncContextManager[Source]:
    if name == "stdin":
        return aclosing(from_stdin(as_hex))
    if name == "sensor":
        return aclosing(from_sensor(interval or 1.0, size))
    if name.lower().startswith("udp://"):
        return from_udp(name, say)
    raise ConfigError("--from takes stdin, sensor or udp://HOST:PORT")
