"""A stand-in for one LoRaWAN sensor and for ChirpStack, which publishes to the MQTT broker on this machine.

The sensor takes two readings a second, and the radio loses some of its frames.
docs/guides/lorawan.md starts the receiver that recovers them.
"""

import json
import time
from base64 import b64decode, b64encode
from datetime import UTC, datetime
from queue import SimpleQueue
from random import Random

from paho.mqtt.client import CallbackAPIVersion, Client

from alc_proto import RecordConfig, RecordSender

APPLICATION, DEV_EUI = "5d0c8f0e-6f3b-4c53-9a51-0e7d2b6a41c9", "70b3d57ed0000001"
DEVICE = {"applicationId": APPLICATION, "deviceName": "sensor-1", "devEui": DEV_EUI}
TOPIC = f"application/{APPLICATION}/device/{DEV_EUI}"

broker, downlinks = Client(CallbackAPIVersion.VERSION2), SimpleQueue()
broker.on_message = lambda _, __, message: downlinks.put(json.loads(message.payload))
broker.connect("127.0.0.1")
broker.subscribe(f"{TOPIC}/command/down")
broker.loop_start()


def publish(kind, **fields):
    event = {"time": datetime.now(UTC).isoformat(), "deviceInfo": DEVICE} | fields
    broker.publish(f"{TOPIC}/event/{kind}", json.dumps(event)).wait_for_publish()


sensor, radio = RecordSender(RecordConfig(fport=42)), Random(2)
session = f"{int(time.time()):08x}"  # each run of this script is a new join
for counter in range(20):
    reading = (2000 + 10 * counter).to_bytes(2)  # hundredths of a degree
    fport, payload = sensor.uplink(reading, fport=1, now=time.monotonic(), room=51)
    if radio.random() < 0.25:
        print(f"frame {counter} is lost")
    else:
        print(f"frame {counter} arrives")
        publish("up", devAddr=session, fCnt=counter, fPort=fport, data=b64encode(payload).decode())
        if not downlinks.empty():
            downlink = downlinks.get()
            sensor.downlink(b64decode(downlink["data"]))
            publish("txack", queueItemId=downlink["id"])
    time.sleep(0.5)

broker.disconnect()
broker.loop_stop()
