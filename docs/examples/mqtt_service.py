"""A service that forwards its sensors' messages to MQTT, and serves metrics from a registry of its own."""

import asyncio
import json
import logging
import os
import signal
from dataclasses import asdict

from prometheus_client import CollectorRegistry, start_http_server

from alc_proto import Message, listen
from alc_proto.gateway import Collector, MqttForwarder

URL = os.environ.get("SENSORS_URL", "udp://127.0.0.1:7400")
BROKER = os.environ.get("BROKER_URL", "mqtt://127.0.0.1:1883/farm")
METRICS_PORT = int(os.environ.get("METRICS_PORT", "9400"))

log = logging.getLogger("service")


def keep(messages: list[Message]) -> None:
    """Their senders were told that these arrived, but the broker has not acknowledged them."""
    with open("unpublished.jsonl", "a") as file:
        for message in messages:
            print(json.dumps(asdict(message) | {"data": message.data.hex()}), file=file)
    log.warning("kept %d messages in unpublished.jsonl", len(messages))


async def main() -> None:
    stop = asyncio.Event()
    asyncio.get_running_loop().add_signal_handler(signal.SIGTERM, stop.set)

    registry = CollectorRegistry()
    server, _ = start_http_server(METRICS_PORT, "127.0.0.1", registry)
    log.info("metrics at http://127.0.0.1:%d/metrics", server.server_port)

    async with MqttForwarder(BROKER, rescue=keep) as forwarder, listen(URL) as receiver:
        forwarder.forward(receiver)
        registry.register(Collector(receiver, forwarder))
        log.info("listening on %s for sensors", receiver.url)
        await stop.wait()


if __name__ == "__main__":
    logging.basicConfig(level=logging.INFO)
    asyncio.run(main())
