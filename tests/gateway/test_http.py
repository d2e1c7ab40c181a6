"""The webhook and The Things Stack's simulate call, against a web server on loopback."""

import json
import socket
import ssl
from contextlib import asynccontextmanager
from functools import partial

import pytest
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric import ec
from kits.certificates import self_signed
from kits.cli_kit import free_port
from kits.link_kit import until
from kits.output_kit import reading, real_event, web_server

from alc_proto import ConfigError
from alc_proto.gateway.formats import Renderer
from alc_proto.gateway.forwarder import Forwarder
from alc_proto.gateway.http import HttpPublisher
from alc_proto.gateway.http_client import Client, Request
from alc_proto.gateway.http_endpoints import Simulation, Webhook

pytestmark = pytest.mark.one_loop


@asynccontextmanager
async def posting(endpoint, *messages, form="event"):
    """An open forwarder that was given the messages, and those that it rescues."""
    rescued = []
    publisher = partial(HttpPublisher, endpoint)
    async with Forwarder(publisher, Renderer(form), rescue=rescued.extend, grace=0) as forwarder:
        for message in messages:
            forwarder.buffer.put(message)
        yield forwarder, rescued


async def post_all(endpoint, *messages, **options):
    async with posting(endpoint, *messages, **options) as (forwarder, rescued):
        await until(lambda: not forwarder.pending)
    return rescued


def in_turn(*answers):
    remaining = iter(answers)
    return lambda post: next(remaining, 200)


def from_things(application, device, seq):
    event = real_event("things")
    event["end_device_ids"] |= {"device_id": device, "application_ids": {"application_id": application}}
    return reading(event, seq)


async def test_each_servers_event_is_posted_in_its_convention(tmp_path):
    (tmp_path / "headers").write_text("X-Token: s3cret\r\n\r\nx-site: north\n")
    messages = reading("chirpstack"), reading("things")
    with web_server() as (place, posts):
        webhook = Webhook(f"http://gw:p%40ss@{place}/a b?x=1", ["X-Site: farm", f"@{tmp_path}/headers"])
        assert await post_all(webhook, *messages) == []
    assert [post.path for post in posts] == ["/a%20b?x=1&event=up", "/a%20b?x=1"]
    assert [post.body for post in posts] == [Renderer("event").render(message) for message in messages]
    expected = {"Authorization": "Basic Z3c6cEBzcw==", "X-Token": "s3cret", "X-Site": "farm, north"}
    assert posts[0].headers.items() >= (expected | {"Content-Type": "application/json"}).items()


@pytest.mark.parametrize(
    ("answer", "advice"),
    [
        (500, "check its log"),
        (408, "check its log"),
        (429, "rate limit"),
        ((302, {"Location": "/elsewhere"}, b""), "give the final URL"),
        ((401, {}, b"s3cret is wrong"), "check the credentials"),
        (404, "check the URL's path"),
        (None, "hangs up"),
    ],
)
async def test_a_failure_is_tried_again_with_one_warning_and_one_line_on_recovery(answer, advice, caplog):
    with web_server(in_turn(answer, answer)) as (place, posts):
        assert await post_all(Webhook(f"http://{place}/s3cret", ["A: s3cret"]), reading("things")) == []
    assert [post.path for post in posts] == ["/s3cret"] * 3
    warning, recovery = caplog.messages
    assert advice in warning and "takes messages again" in recovery and "s3cret" not in caplog.text


async def test_messages_wait_in_order_for_a_server_that_is_not_there_yet(caplog):
    port, messages = free_port(socket.SOCK_STREAM), [reading(None, seq) for seq in range(5)]
    async with posting(Webhook(f"http://127.0.0.1:{port}"), *messages) as (forwarder, _):
        await until(lambda: not forwarder.connected)
        with web_server(port=port) as (_, posts):
            await until(lambda: not forwarder.pending)
        assert forwarder.connected and "Connection refused" in caplog.text
    assert [json.loads(post.body)["seq"] for post in posts] == list(range(5))


@pytest.mark.parametrize("status", [400, 413, 422])
async def test_a_message_that_is_refused_is_set_aside_at_once(status):
    messages = [reading("things", seq) for seq in range(3)]
    with web_server(in_turn(200, status)) as (place, posts):
        assert await post_all(Webhook(f"http://{place}"), *messages) == [messages[1]]
    assert len(posts) == 3


async def test_a_message_that_keeps_failing_blocks_no_other_and_is_rescued_at_the_end():
    messages = [reading(None, seq) for seq in range(5)]
    with web_server(lambda post: 200 if json.loads(post.body)["seq"] else 500) as (place, _):
        async with posting(Webhook(f"http://{place}"), *messages) as (forwarder, rescued):
            await until(lambda: forwarder.published == 4)
    assert rescued == messages[:1]


@pytest.mark.parametrize(
    ("headers", "seconds"),
    [
        ({"Retry-After": "7"}, 7),
        ({"X-Rate-Limit-Retry": "7"}, 7),
        ({"Retry-After": "Fri, 31 Dec 2999 23:59:59 GMT"}, 3600),
        ({"Retry-After": "Fri, 31 Dec 1999 23:59:59 GMT"}, 0),
        ({"Retry-After": "soon"}, 0),
    ],
)
async def test_retry_after_is_read_in_each_form(headers, seconds):
    with web_server(lambda post: (429, headers, b"")) as (place, _):
        assert (await Client().post(Request(f"http://{place}", {}, b""))).retry_after == seconds


async def test_a_certificate_must_be_trusted(tmp_path, monkeypatch, caplog):
    key, pem, file = (
        ec.generate_private_key(ec.SECP256R1()),
        serialization.Encoding.PEM,
        tmp_path / "both.pem",
    )
    private = key.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    file.write_bytes(self_signed(key, "webhook").public_bytes(pem) + private)
    tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    tls.load_cert_chain(file)
    with web_server(tls=tls) as (place, posts):
        webhook = Webhook(f"https://{place.replace('127.0.0.1', 'localhost')}")
        async with posting(webhook, reading("things")):
            await until(lambda: "cannot be trusted" in caplog.text)
        assert not posts
        monkeypatch.setenv("SSL_CERT_FILE", str(file))
        assert await post_all(webhook, reading("things")) == [] and len(posts) == 1


async def test_the_simulate_call_has_each_applications_key(tmp_path):
    (keys := tmp_path / "keys").write_text("orchard@ttn NNSXS.ONE\nNNSXS.REST\n")
    with web_server() as (place, posts):
        simulation = Simulation(f"things+http://{place}?password-file={keys}")
        await post_all(simulation, from_things("orchard", "one", 0), from_things("barn", "two", 1))
    assert [(post.path, post.headers["Authorization"]) for post in posts] == [
        ("/api/v3/as/applications/orchard/devices/one/up/simulate", "Bearer NNSXS.ONE"),
        ("/api/v3/as/applications/barn/devices/two/up/simulate", "Bearer NNSXS.REST"),
    ]


async def test_what_cannot_be_simulated_blocks_nothing(tmp_path, caplog):
    def answer(post):
        if "/gone/" in post.path:
            return 404, {}, b'{"code":5,"message":"error:pkg/applicationserver:device_not_found (not found)"}'
        return 403 if "/barn/" in post.path else 200

    (keys := tmp_path / "keys").write_text("orchard NNSXS.ONE\nbarn NNSXS.TWO\n")
    places = [("barn", "one"), ("orchard", "gone"), ("shed", "one"), ("orchard", "../x"), ("orchard", "one")]
    messages = [reading(None), *(from_things(*each, seq) for seq, each in enumerate(places))]
    with web_server(answer) as (place, _):
        simulation = Simulation(f"things+http://{place}?password-file={keys}")
        async with posting(simulation, *messages) as (forwarder, rescued):
            await until(lambda: (forwarder.published, forwarder.refused) == (1, 4))
    assert sorted(map(id, rescued)) == sorted(map(id, messages[:-1]))
    assert "for barn" in caplog.text and "RIGHT_APPLICATION_TRAFFIC_UP_WRITE" in caplog.text
    assert "no key for the application shed" in caplog.text and "NNSXS" not in caplog.text


@pytest.mark.parametrize(
    ("make", "complaint"),
    [
        (lambda: Webhook("http://gw:s3cret/x@127.0.0.1"), "percent-encode"),
        (lambda: Webhook("http:///s3cret"), "write https://HOST"),
        (lambda: Webhook("http://127.0.0.1", ["A: b", "Bearer s3cret"]), "header 2"),
        (lambda: Webhook("http://127.0.0.1", ["A: s3cret\r\nB: c"]), "on one line"),
        (lambda: Webhook("http://127.0.0.1", ["content-length: 5"]), "set for each message"),
        (lambda: Webhook("http://127.0.0.1", ["@keys"]), "line 1 of keys"),
        (lambda: Simulation("things+http://127.0.0.1"), "password-file=FILE"),
        (lambda: Simulation("things+http://app:s3cret@127.0.0.1?password-file=keys"), "password-file=FILE"),
        (lambda: Simulation("things+http://127.0.0.1?password-file=keys"), "line 2 of keys"),
    ],
)
def test_a_mistake_is_named_without_its_secret(make, complaint, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "keys").write_text("s3cret\ns3cret\n")
    with pytest.raises(ConfigError, match=complaint) as caught:
        make()
    assert "s3cret" not in str(caught.value)
