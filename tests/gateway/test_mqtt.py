import json
import re
import signal
import socket
from urllib.parse import quote

import pytest
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric import ec
from kits.certificates import self_signed
from kits.cli_kit import PATIENCE, alc, started, wait_for
from kits.gateway_kit import PATIENT, Mosquitto, feed, lossy, password_setting, records, scrape, send

from alc_proto.errors import ConfigError
from alc_proto.gateway.mqtt_url import parse_broker

pytestmark = pytest.mark.slow

PASSWORD = "s3cret/@ #?é"
READINGS = [b"%d" % number for number in range(200)]


@pytest.fixture
def broker(tmp_path):
    with Mosquitto(tmp_path) as broker:
        yield broker


def gateway(to, *options, **more):
    return started("receive", "udp://127.0.0.1:0", "--to", to, *options, **more)


def data_of(heard):
    return {bytes.fromhex(json.loads(payload)["hex"]) for _, payload in list(heard)}


def refusal(to):
    done = alc("receive", "udp://127.0.0.1:0", "--to", to)
    assert done.returncode and done.stderr.count("\n") == 1 and "s3cret" not in done.stderr, done.stderr
    return done.stderr


def tls_settings(folder):
    """A certificate for `localhost` that is its own CA, in ca.pem."""
    key = ec.generate_private_key(ec.SECP256R1())
    certificate = self_signed(key, "test broker")
    pem = serialization.Encoding.PEM
    (folder / "ca.pem").write_bytes(certificate.public_bytes(pem))
    (folder / "key.pem").write_bytes(
        key.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    )
    return f"certfile {folder}/ca.pem", f"keyfile {folder}/key.pem"


def test_each_sender_has_a_topic_and_all_arrives_under_loss(broker):
    with broker.subscriber() as heard, gateway(f"{broker.url}/farm/north") as receiver:
        with lossy(receiver.url) as proxy:
            send(proxy.url, READINGS, "--sender-id", 7, *PATIENT)
            send(proxy.url, [b"\xff\0", b""], "--sender-id", 70000, *PATIENT)
        assert receiver.stop() == 0
        wait_for(lambda: len(heard) >= 202)
        assert "202 messages published" in receiver.stderr and receiver.stdout == b""
    seven = [json.loads(payload) for topic, payload in heard if topic == "farm/north/7"]
    assert [record["data"].encode() for record in sorted(seven, key=lambda r: r["seq"])] == READINGS
    assert len({(record["sender_id"], record["run_id"]) for record in seven}) == 1
    assert any(record["recovered"] for record in seven)
    assert data_of(item for item in heard if item[0] == "farm/north/70000") == {b"\xff\0", b""}


def test_a_full_buffer_stops_confirming_and_a_restart_loses_nothing(broker):
    limits = ("--queue-size", 10, "--metrics", "127.0.0.1:0")
    with (
        broker.subscriber() as heard,
        gateway(f"{broker.url}?buffer=20", *limits) as receiver,
        started("send", receiver.url, *PATIENT, "--tail", 255, "--metrics", "127.0.0.1:0") as sender,
    ):
        broker.stop()
        receiver.said("lost mqtt://")
        feed(sender, READINGS)
        receiver.said("queue_full")
        receiver.said("buffer for .* is full")
        during = scrape(receiver)
        assert during["alc_mqtt_buffered_messages"] == during["alc_mqtt_buffer_limit_messages"] == 20
        assert (during["alc_mqtt_connected"], during["alc_mqtt_disconnections_total"]) == (0, 1)
        assert scrape(sender)["alc_sender_messages_confirmed_total"] < 100

        broker.start()
        wait_for(lambda: scrape(receiver)["alc_mqtt_messages_published_total"] == len(READINGS))
        wait_for(lambda: data_of(heard) == set(READINGS))
        after = scrape(receiver)
        assert (after["alc_mqtt_connected"], after["alc_mqtt_buffered_messages"]) == (1, 0)
        assert receiver.stop() == 0 and "Traceback" not in receiver.stderr


def test_what_a_crashed_broker_never_acknowledged_is_published_again(broker):
    with broker.subscriber() as heard:
        broker.stop()  # which writes the subscription to disk
        broker.start()
        with gateway(broker.url) as receiver:
            url = receiver.url
            broker.running.process.send_signal(signal.SIGSTOP)
            send(url, READINGS, *PATIENT)
            broker.running.process.kill()
            broker.running.process.wait()
            broker.start()
            wait_for(lambda: data_of(heard) == set(READINGS))
            assert receiver.stop() == 0 and "Traceback" not in receiver.stderr


def test_stopping_with_the_broker_away_puts_what_was_confirmed_on_stdout(broker):
    with gateway(f"{broker.url}?buffer=20", "--format", "hex") as receiver:
        url = receiver.url
        broker.stop()
        assert "200 confirmed" in send(url, READINGS, *PATIENT)
        assert receiver.stop() == 1
        assert sorted(record["data"].encode() for record in records(receiver.stdout)) == sorted(READINGS)
        assert "did not take 200 messages" in receiver.stderr and "Traceback" not in receiver.stderr


def test_a_second_signal_ends_the_wait_and_still_loses_nothing(broker):
    with gateway(broker.url) as receiver:
        url = receiver.url
        broker.stop()
        receiver.said("lost mqtt://")
        send(url, READINGS, *PATIENT)
        receiver.process.terminate()
        receiver.said("waiting up to")
        receiver.process.terminate()
        assert receiver.process.wait(PATIENCE)
        assert len(records(receiver.stdout)) == 200 and "stdout" in receiver.stderr


def test_a_refused_message_is_named_counted_and_printed_at_once(tmp_path):
    sent = [*READINGS[:10], b"x" * 400, *READINGS[10:21]]
    with (
        Mosquitto(tmp_path, "max_packet_size 1024") as broker,
        broker.subscriber() as heard,
        gateway(broker.url, "--metrics", "127.0.0.1:0") as receiver,
    ):
        send(receiver.url, sent, "--sender-id", 7, *PATIENT)
        wait_for(lambda: scrape(receiver)["alc_mqtt_messages_refused_total"] == 1)
        assert [(record["seq"], record["data"]) for record in records(receiver.stdout)] == [(10, "x" * 400)]
        wait_for(lambda: data_of(heard) == set(READINGS[:21]))
        assert receiver.stop() == 0 and len(records(receiver.stdout)) == 1
        assert re.search(r"sender 7, run \w+, seq 10 \(400 bytes.*limit is 1024", receiver.stderr)
        assert "21 messages published, 1 refused" in receiver.stderr and "lost" not in receiver.stderr


def test_credentials(tmp_path):
    with Mosquitto(tmp_path, password_setting(tmp_path, "gw", PASSWORD)) as broker:
        place = f"127.0.0.1:{broker.guarded}"
        assert "refused the user 'gw'" in refusal(f"mqtt://gw:s3cret-not@{place}")
        assert "wants a user and password" in refusal(f"mqtt://{place}")
        to = f"mqtt://gw:{quote(PASSWORD, safe='')}@{place}?client-id=north"
        with (
            broker.subscriber() as heard,
            started("receive", "udp://127.0.0.1:0", "--format", "text", env={"ALC_TO": to}) as receiver,
        ):
            send(receiver.url, [b"\xffraw"], *PATIENT)
            assert wait_for(lambda: heard) == [("alc/0", b"\xffraw")]
            assert receiver.stop() == 0 and "s3cret" not in receiver.stderr
        broker.running.said(" as north ")


def test_tls_with_a_password_file(tmp_path):
    (tmp_path / "password").write_text(PASSWORD + "\r\n", encoding="utf-8")
    with Mosquitto(tmp_path, password_setting(tmp_path, "gw", PASSWORD), *tls_settings(tmp_path)) as broker:
        to = f"mqtts://gw@localhost:{broker.guarded}?password-file={tmp_path}/password"
        trusting = f"{to}&ca-file={tmp_path}/ca.pem"
        assert re.search("cannot trust.*self.signed", refusal(to))
        assert re.search("cannot trust.*mismatch", refusal(trusting.replace("localhost", "127.0.0.1")))
        assert "with TLS" in refusal(f"mqtts://127.0.0.1:{broker.port}")
        with broker.subscriber() as heard, gateway(trusting) as receiver:
            send(receiver.url, READINGS[:100], *PATIENT)
            broker.stop()
            send(receiver.url, READINGS[100:], *PATIENT)
            broker.start()
            wait_for(lambda: data_of(heard) == set(READINGS))
            assert receiver.stop() == 0 and "Traceback" not in receiver.stderr


def test_a_broker_that_is_not_there_at_the_start_is_an_error():
    pytest.importorskip("paho.mqtt", reason="paho-mqtt is not installed")
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        assert "Connection refused" in refusal(f"mqtt://gw:s3cret@127.0.0.1:{deaf.getsockname()[1]}")


def test_defaults_of_a_url():
    plain, secure = parse_broker("MQTT://Broker/"), parse_broker("mqtts://me%40home:s3cret@[::1]/a/b/")
    assert (str(plain), plain.topic, plain.user, plain.buffer) == ("mqtt://broker:1883", "alc", None, 10_000)
    assert (str(secure), secure.topic, secure.user) == ("mqtts://[::1]:8883", "a/b", "me@home")
    assert plain.client_id != secure.client_id and "s3cret" not in repr(secure)


@pytest.mark.parametrize(
    ("url", "hint"),
    [
        ("mqtt://", "HOST"),
        ("mqtt://gw:s3cret", "65535"),
        ("mqtt://gw:s3cret@host:0", "65535"),
        ("mqtt://gw:s3cret@[::1", "HOST"),
        ("mqtt://gw:s3cret@a..b", "HOST"),
        ("mqtt://gw:12/s3cret@host", "%2F"),
        ("mqtt://gw:12?s3cret@host", "%3F"),
        ("mqtt://gw:s3cret#@host", "%23"),
        ("mqtt://:s3cret@host", "needs a user"),
        ("mqtt://host/a/+", "cannot hold"),
        ("mqtt://host/a%00", "printable"),
        ("mqtt://host?password=s3cret", "choose from"),
        ("mqtt://host?buffer=0", "number of messages"),
        ("mqtt://host?buffer=1&buffer=2", "once"),
        ("mqtt://host?ca-file=ca.pem", "mqtts://"),
        ("mqtts://host?ca-file={folder}/absent", "No such file"),
        ("mqtts://host?ca-file={folder}/lines", "no certificate"),
        ("mqtt://gw@host?password-file={folder}/absent", "No such file"),
        ("mqtt://gw@host?password-file={folder}/lines", "one line"),
        ("mqtt://gw:s3cret@host?password-file={folder}/lines", "not both"),
    ],
)
def test_bad_urls_never_show_the_password(url, hint, tmp_path):
    (tmp_path / "lines").write_text("s3cret\nmore\n")
    with pytest.raises(ConfigError, match=hint) as caught:
        parse_broker(url.format(folder=tmp_path))
    assert "s3cret" not in str(caught.value).replace(str(tmp_path), "")
