"""The servers and clients around a gateway: mosquitto, a subscriber, a lossy path and a scraper."""

import getpass
import json
import shlex
import socket
import subprocess
import urllib.request
from contextlib import ExitStack, contextmanager

import pytest

from kits.cli_kit import alc, free_port, started, wait_for, which

PATIENT = ("--deadline", "60s")  # on a busy machine too, everything arrives
_DIRECT = urllib.request.build_opener(urllib.request.ProxyHandler({}))


def program(name):
    return which(name) or pytest.skip(f"{name} is not installed")


def lossy(upstream, *options, seed=1):
    """A proxy that loses 30% of packets and of feedback."""
    losses = ("--channel", "bernoulli:0.3", "--frp", 0.7, "--seed", seed)
    return started("proxy", "udp://127.0.0.1:0", upstream, *losses, *options)


def lines(messages):
    return b"".join(message + b"\n" for message in messages)


def send(url, messages, *options):
    done = alc("send", url, *options, stdin=lines(messages))
    assert done.returncode == 0, done.stderr
    return done.stderr


def feed(running, messages):
    running.process.stdin.write(lines(messages))
    running.process.stdin.flush()


def records(output):
    return [json.loads(line) for line in output.splitlines()]


def scrape_text(running):
    with _DIRECT.open(running.said(r"metrics at (\S+)\n")[1], timeout=60) as response:
        return response.read().decode()


def scrape(running):
    """Each sample's value by its name, labels included."""
    samples = [line.rpartition(" ") for line in scrape_text(running).splitlines() if not line.startswith("#")]
    return {name: float(value) for name, _, value in samples}


class Mosquitto:
    """A broker that keeps sessions across restarts. Anyone may use `port`; `guarded` has the `settings`."""

    def __init__(self, folder, *settings):
        pytest.importorskip("paho.mqtt", reason="paho-mqtt is not installed")
        self._program, self._config = program("mosquitto"), folder / "mosquitto.conf"
        self.port = self.guarded = free_port(socket.SOCK_STREAM)
        while self.guarded == self.port:
            self.guarded = free_port(socket.SOCK_STREAM)
        self.url = f"mqtt://127.0.0.1:{self.port}"
        config = [
            f"user {getpass.getuser()}",  # or root would become a user who cannot read the folder
            "per_listener_settings true",
            "persistence true",
            f"persistence_location {folder}/",
            "max_queued_messages 100000",
            f"listener {self.port} 127.0.0.1",
            "allow_anonymous true",
            f"listener {self.guarded} 127.0.0.1",
            *settings,
        ]
        self._config.write_text("\n".join(config) + "\n")
        self._stack = ExitStack()

    def start(self):
        self.running = self._stack.enter_context(started("-c", self._config, program=[self._program]))
        self.running.said(r"mosquitto version \S+ running")

    def stop(self):
        self.running.stop()

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self._stack.close()

    @contextmanager
    def subscriber(self):
        """A list that fills with (topic, payload), and misses nothing across a restart."""
        from paho.mqtt.client import CallbackAPIVersion, Client

        heard, subscribed = [], []
        client = Client(CallbackAPIVersion.VERSION2, "subscriber", clean_session=False)
        client.on_message = lambda _, __, message: heard.append((message.topic, message.payload))
        client.on_subscribe = lambda *_: subscribed.append(True)
        client.reconnect_delay_set(0.1, 0.1)
        client.connect("127.0.0.1", self.port)
        client.subscribe("#", qos=1)
        client.loop_start()
        try:
            wait_for(lambda: subscribed)
            yield heard
        finally:
            client.disconnect()
            client.loop_stop()


def password_setting(folder, user, password):
    file = folder / "passwords"
    subprocess.run([program("mosquitto_passwd"), "-c", "-b", file, user, password], check=True)
    return f"password_file {file}"


def certificate_settings(folder, *, ca_name="test CA", days=1):
    """Makes ca.crt and a certificate for `localhost` with the commands of mosquitto-tls(7).

    `-subj` and `-passout` stand for the answers to their prompts.
    """
    for command in (
        f"req -new -x509 -days 1 -extensions v3_ca -keyout ca.key -out ca.crt -subj '/CN={ca_name}' "
        "-passout pass:s3cret",
        "genrsa -out server.key 2048",
        "req -out server.csr -key server.key -new -subj /CN=localhost",
        f"x509 -req -in server.csr -CA ca.crt -CAkey ca.key -CAcreateserial -out server.crt -days {days} "
        "-passin pass:s3cret",
    ):
        subprocess.run(
            [program("openssl"), *shlex.split(command)], cwd=folder, check=True, capture_output=True
        )
    return f"certfile {folder}/server.crt", f"keyfile {folder}/server.key"
