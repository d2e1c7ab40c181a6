"""What the other scenarios rely on when they set up a server."""

import pytest

from real.application import address
from real.chirpstack import ChirpStack
from real.things import Things

CODEC = "function decodeUplink(input) { return { data: { size: input.bytes.length } }; }"


@pytest.mark.parametrize("text", ["192.0.2.1:1883", "0.0.0.0:1883", "localhost:1883", "127.0.0.1"])
def test_only_a_loopback_address_is_taken(monkeypatch, text):
    """The text is only parsed. No connection is tried."""
    monkeypatch.setenv("ALC_TEST_ADDRESS", text)
    with pytest.raises(ValueError, match="must be a loopback address"):
        address("ALC_TEST_ADDRESS")


@pytest.mark.parametrize("server", [ChirpStack, Things])
def test_the_codec_runs_and_a_blocked_downlink_waits(server):
    with server() as application:
        device = application.add_device(codec=CODEC)
        device.join()
        device.gateway.is_blocked = True
        application.enqueue(device, 5, b"hello")
        assert device.send(1, b"abc") is None
        assert application.queue(device) == [(5, b"hello")]
        device.gateway.is_blocked = False
        assert device.send(1, b"abcd").payload == b"hello"
        events = application.bodies("up")
    decoded = [event.get("object") or event["uplink_message"]["decoded_payload"] for event in events]
    assert decoded == [{"size": 3}, {"size": 4}]
