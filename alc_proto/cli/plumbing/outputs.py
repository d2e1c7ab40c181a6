"""`--to` and its options: the output that they stand for, and what the operator is told about it."""

import asyncio
from collections.abc import AsyncIterator, Awaitable, Callable, Sequence
from contextlib import AbstractAsyncContextManager, asynccontextmanager, nullcontext
from functools import partial
from typing import NamedTuple

from alc_proto.aio.receiver import Receiver
from alc_proto.cli.plumbing.pumps import pump, pump_through
from alc_proto.cli.plumbing.runtime import say
from alc_proto.cli.plumbing.summary import counted
from alc_proto.core.events import Message
from alc_proto.errors import AlcError, ConfigError, LinkError
from alc_proto.gateway.formats import Format, Renderer
from alc_proto.gateway.forwarder import Forwarder
from alc_proto.gateway.http import HttpPublisher
from alc_proto.gateway.http_endpoints import Simulation, Webhook
from alc_proto.gateway.mqtt import MqttPublisher
from alc_proto.gateway.mqtt_topic import has_placeholders
from alc_proto.gateway.mqtt_url import parse_broker
from alc_proto.gateway.publisher import Buffer, Publisher
from alc_proto.gateway.sinks import Sink, to_stdout, to_udp
from alc_proto.gateway.spool import Spool
from alc_proto.links.lorawan.url import is_network_server
from alc_proto.net.address import Url


class Output(NamedTuple):
    serve: Callable[[Receiver, asyncio.Event], Awaitable[int]]
    """Takes the receiver's messages until the event, and returns how many were confirmed and are lost."""
    measured: Forwarder | Spool | None


class Spooling(NamedTuple):
    path: str
    size: str


class OutputOptions(NamedTuple):
    to: str
    form: Format | None
    codecs: Sequence[str]
    headers: Sequence[str]
    spooling: Spooling | None
    only_recovered: bool


def open_output(
    options: OutputOptions, sources: Sequence[str], wait: float
) -> AbstractAsyncContextManager[Output]:
    """`sources` are the URLs that the messages come from."""
    to, spooling, scheme = options.to, options.spooling, Url.parse(options.to).scheme
    is_lorawan = all(map(is_network_server, sources))
    if options.headers and scheme not in Webhook.SCHEMES:
        raise ConfigError("--header is for a webhook, as in --to https://HOST/PATH")

    if to == "stdout" or scheme == "udp":
        # A reading is no use without its device and time.
        renderer = _renderer(options, is_lorawan, Format.JSONL if is_lorawan else Format.TEXT)
        return _to_sink(
            nullcontext(to_stdout) if to == "stdout" else to_udp(to, say, wait), renderer, spooling
        )

    make_publisher: Callable[[Buffer], Publisher]
    is_simulated = goes_back = scheme in Simulation.SCHEMES
    if scheme in ("mqtt", "mqtts"):
        broker = parse_broker(to)
        make_publisher, prefers_events = partial(MqttPublisher, broker), has_placeholders(broker.topic)
        goes_back = broker.topic.endswith("/event/up") and _place(to) in map(_place, sources)
    elif scheme in Webhook.SCHEMES:
        make_publisher, prefers_events = partial(HttpPublisher, Webhook(to, options.headers)), True
    elif is_simulated:
        _check_simulation(options, sources)
        make_publisher, prefers_events = partial(HttpPublisher, Simulation(to)), True
    else:
        raise ConfigError(
            "--to takes stdout, udp://HOST:PORT, mqtt://HOST/TOPIC, https://HOST/PATH "
            "or things+https://HOST?password-file=FILE"
        )
    default = Format.EVENT if prefers_events and is_lorawan else Format.JSONL
    renderer = _renderer(options, is_lorawan, default, is_decoded_later=is_simulated)
    if goes_back and is_lorawan and not options.only_recovered:
        say(
            "warning: this output also has the server's own events, so with a wrapped codec each live "
            "reading comes twice: give --only-recovered"
        )
    if spooling is None:
        return _through_buffer(make_publisher, renderer, wait)
    return _through_spool(
        Forwarder(make_publisher, renderer, wait=wait, spool=spooling.path, spool_size=spooling.size)
    )


def _renderer(
    options: OutputOptions, is_lorawan: bool, default: Format, is_decoded_later: bool = False
) -> Renderer:
    if not is_lorawan and (options.codecs or options.form is Format.EVENT):
        flag = "--codec" if options.codecs else "--format event"
        raise ConfigError(f"{flag} is for a LoRaWAN server: receive from chirpstack:// or things://")
    return Renderer(
        options.form or (Format.EVENT if options.codecs else default),
        options.codecs,
        is_decoded_later=is_decoded_later,
    )


def _place(url: str) -> str:
    """Its host and port, as they are written."""
    return Url.parse(url).path.partition("/")[0].rpartition("@")[2]


def _check_simulation(options: OutputOptions, sources: Sequence[str]) -> None:
    if not all(Url.parse(source).scheme.startswith("things") for source in sources):
        raise ConfigError(
            "--to things+https:// hands readings back to The Things Stack, so they must come from things://; "
            "otherwise use --to mqtt://HOST/TOPIC or --to https://HOST/PATH"
        )
    if options.form not in (None, Format.EVENT):
        raise ConfigError("The Things Stack takes only its own events: leave out --format")


@asynccontextmanager
async def _to_sink(
    opening: AbstractAsyncContextManager[Sink], renderer: Renderer, spooling: Spooling | None
) -> AsyncIterator[Output]:
    spool = Spool(*spooling, keeps_events=renderer.needs_event) if spooling else None
    async with spool.opened() if spool else nullcontext(), opening as sink:
        if spool is None:
            yield Output(partial(pump, renderer, sink), None)
            return
        _tell_of_start(spool)
        yield Output(partial(pump_through, spool, renderer, sink), spool)
    _tell_of_end(spool)


@asynccontextmanager
async def _through_buffer(
    make_publisher: Callable[[Buffer], Publisher], renderer: Renderer, wait: float
) -> AsyncIterator[Output]:
    """What is refused, or has not been taken by the end, goes to stdout."""

    async def to_stdout_instead(*messages: Message) -> None:
        """Unlike a `rescue` this can wait, so a stdout that nobody reads fills the buffer and no more."""
        await to_stdout([renderer.render_undelivered(message) for message in messages])

    rest: list[Message] = []
    forwarder = Forwarder(
        make_publisher, renderer, rescue=rest.extend, set_aside=to_stdout_instead, wait=wait
    )
    name = forwarder.publisher.name
    try:
        async with forwarder:
            try:
                yield _publishing(forwarder)
            except BaseException:
                forwarder.grace = 0  # here a cancellation is already the second signal
                raise
            if forwarder.pending and not forwarder.connected:
                say(f"waiting up to {forwarder.grace:g}s for {name}")
    finally:
        if rest:
            say(f"{name} did not take {len(rest)} messages: they follow on stdout")
            await to_stdout_instead(*rest)
    refused = f", {forwarder.refused} refused and set aside on stdout" if forwarder.refused else ""
    if rest:
        total = forwarder.published + forwarder.refused + len(rest)
        raise AlcError(f"only {forwarder.published} of {total} messages were published{refused}")
    say(f"{forwarder.published} messages published{refused}")


@asynccontextmanager
async def _through_spool(forwarder: Forwarder) -> AsyncIterator[Output]:
    spool = forwarder.spool
    assert spool is not None
    try:
        async with forwarder:
            _tell_of_start(spool)
            yield _publishing(forwarder)
    except LinkError:
        _tell_of_end(spool)
        raise
    refused = f", {forwarder.refused} refused and set aside in {spool.file.refused_path}"
    say(f"{forwarder.published} messages published{refused if forwarder.refused else ''}")
    _tell_of_end(spool)


def _publishing(forwarder: Forwarder) -> Output:
    async def serve(receiver: Receiver, stop: asyncio.Event) -> int:
        forwarder.forward(receiver)
        await stop.wait()
        await receiver.close()
        if forwarder.spool:  # The receiver's state file is to know of all that is stored.
            await forwarder.spool.finish_filling()
        return 0

    say(f"publishing to {forwarder.publisher.target}")
    return Output(serve, forwarder)


def _tell_of_start(spool: Spool) -> None:
    say(f"spooling in {spool.file.path}, which holds {counted(spool.stored, 'message')}")


def _tell_of_end(spool: Spool) -> None:
    if spool.stored:
        say(f"{spool.file.path} keeps {counted(spool.stored, 'message')} for the next start")
    if spool.unstored:
        say(f"it had no room for {spool.unstored} of the messages delivered, and dropped them unconfirmed")
