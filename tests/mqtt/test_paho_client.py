"""The client needs little of its event loop, and only the public interface of paho."""

import ast
import asyncio
from pathlib import Path
from random import Random

import pytest
import uvloop
from kits.cli_kit import PATIENCE
from kits.gateway_kit import Mosquitto, certificate_settings
from kits.link_kit import until

import alc_proto.mqtt
from alc_proto import Message
from alc_proto.gateway import MqttForwarder
from alc_proto.gateway.mqtt_url import parse_broker
from alc_proto.mqtt.subscription import Subscription

pytestmark = pytest.mark.slow


class LoopThatWatchesNoSocket(asyncio.SelectorEventLoop):
    """Like the default loop on Windows."""

    def refuse(self, *_):
        raise NotImplementedError

    add_reader = add_writer = remove_reader = remove_writer = refuse


@pytest.fixture(scope="module")
def broker(tmp_path_factory):
    folder = tmp_path_factory.mktemp("broker")
    with Mosquitto(folder, "allow_anonymous true", *certificate_settings(folder)) as broker:
        broker.urls = {
            "plain": broker.url,
            "tls": f"mqtts://localhost:{broker.guarded}?ca-file={folder}/ca.crt",
        }
        yield broker


@pytest.mark.parametrize("transport", ["plain", "tls"])
@pytest.mark.parametrize("loop", [LoopThatWatchesNoSocket, uvloop.new_event_loop])
def test_messages_of_any_size_pass_in_both_directions(broker, loop, transport):
    """The large one fills the socket, so the client must wait until it can write again."""
    url, taken = broker.urls[transport], []
    sent = [b"first", Random(1).randbytes(8_000_000), *[b"%d" % number for number in range(50)]]

    async def main():
        subscription = Subscription(
            parse_broker(url),
            ["alc/+"],
            lambda topic, payload, is_retained: taken.append(payload),
            is_persistent=False,
            has_room=lambda: True,
        )
        await subscription.open()
        try:
            async with MqttForwarder(url, format="text", grace=PATIENCE) as forwarder:
                for seq, data in enumerate(sent):
                    forwarder.buffer.put(Message(data, 1, 1, seq, False))
            await until(lambda: len(taken) == len(sent))
            assert subscription.publish("alc/1", b"last")
            await until(lambda: len(taken) > len(sent))
        finally:
            await subscription.close()
        assert subscription.disconnections == forwarder.publisher.disconnections == 0
        assert asyncio.all_tasks() == {asyncio.current_task()}

    with asyncio.Runner(loop_factory=loop) as runner:
        runner.run(main())
    assert taken == [*sent, b"last"]


def test_no_private_attribute_of_another_object_is_used():
    attributes = [
        node
        for path in Path(alc_proto.mqtt.__file__).parent.glob("*.py")
        for node in ast.walk(ast.parse(path.read_text()))
        if isinstance(node, ast.Attribute) and node.attr.startswith("_") and not node.attr.endswith("__")
    ]
    assert {ast.unparse(node.value) for node in attributes} == {"self"}
