"""What an application has in common on both servers."""

import json
import os
from abc import ABC, abstractmethod
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from ipaddress import IPv4Address
from threading import Event

import pytest
from kits.cli_kit import PATIENCE, started
from paho.mqtt.client import CallbackAPIVersion, Client

from real.device import Device

FPORT = 42
RX1_DELAY = 2  # seconds, which leave either server time to ask `alc receive` for an answer


def setting(name):
    return os.environ.get(name) or pytest.skip(f"{name} is not set")


def address(name):
    """The host and port in a variable. A host name is refused too, since it could resolve to anything."""
    text = setting(name)
    host, _, port = text.rpartition(":")
    try:
        if IPv4Address(host).is_loopback:
            return host, int(port)
    except ValueError:
        pass
    raise ValueError(f"{name} must be a loopback address and a port, as in 127.0.0.1:1883, not {text!r}")


@contextmanager
def subscription(broker, topic, take, login=None):
    """Gives an MQTT client that calls `take(topic, body)` for each JSON message, from its own thread."""
    client, subscribed = Client(CallbackAPIVersion.VERSION2), Event()
    if login:
        client.username_pw_set(*login)
    client.on_connect = lambda *_: client.subscribe(topic)
    client.on_subscribe = lambda *_: subscribed.set()
    client.on_message = lambda _, __, message: take(message.topic, json.loads(message.payload))
    client.connect(*broker)
    client.loop_start()
    try:
        assert subscribed.wait(PATIENCE), f"the broker did not accept a subscription to {topic}"
        yield client
    finally:
        client.disconnect()
        client.loop_stop()


def concurrently(script, devices):
    """Run `script(device)` for all devices at once, and return the results in the same order."""
    with ThreadPoolExecutor(len(devices)) as threads:
        return list(threads.map(script, devices))


class Application(ABC):
    """A new application on a running server. Leaving its `with` block deletes all that it made there."""

    def __enter__(self):
        self.events: list[tuple[str, dict]] = []
        """The topic and body of all that the server has published for this application."""
        self._device_count = 0
        with ExitStack() as self._cleanup:
            self._create()
            self._cleanup = self._cleanup.pop_all()
        return self

    def __exit__(self, *_):
        self._cleanup.close()

    def add_device(self, *, codec=None, one_copy=False, **radio):
        """Register a Device, which has yet to join. It has a gateway to itself, so no downlinks collide.

        `codec` is the JavaScript of its payload codec, and `one_copy` keeps the server's ADR to NbTrans 1.
        """
        radio.setdefault("seed", self._device_count)
        device = Device(f"sensor-{self._device_count}", self._add_gateway(), **radio)
        self._device_count += 1
        self._register(device, codec, one_copy)
        return device

    @contextmanager
    def receiver(self, *arguments, url=None):
        """Gives `alc receive` as a process, once it listens."""
        with started("receive", url or self.url(), *arguments) as process:
            process.said("listening on")
            yield process

    def bodies(self, kind):
        """The events so far whose topic ends in `kind`, such as "up"."""
        return [body for topic, body in self.events if topic.endswith(f"/{kind}")]

    def _watch(self, broker, topic, login=None):
        watcher = subscription(broker, topic, lambda *event: self.events.append(event), login)
        self._cleanup.enter_context(watcher)

    @abstractmethod
    def url(self, **options):
        """Where `alc receive` listens. The options are those of the URL."""

    @abstractmethod
    def enqueue(self, device, fport, payload):
        """Queue a downlink of the user's own."""

    @abstractmethod
    def queue(self, device):
        """The FPort and payload of each downlink that waits for the device."""

    @abstractmethod
    def _create(self): ...

    @abstractmethod
    def _add_gateway(self):
        """A radio gateway, which transmits nothing while its `is_blocked` is set.

        Its `exchange(frame, dr, snr, wait)` forwards an uplink, and returns the downlink with which the
        server answers within `wait` seconds, or None.
        """

    @abstractmethod
    def _register(self, device, codec, one_copy): ...
