"""Two days of a LoRaWAN sensor, in a few seconds and without hardware. Start `mosquitto -p 1883` first.

`print_readings` is what you would run. The rest plays a sensor, and a ChirpStack that hears 7 of its frames
in 10, and none at all for 12 hours.
"""

import asyncio
import json
import sys
from base64 import b64decode, b64encode
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from random import Random

from paho.mqtt.client import CallbackAPIVersion, Client

from alc_proto import RecordConfig, RecordSender, listen

PORT = int(sys.argv[1]) if len(sys.argv) > 1 else 1883
APPLICATION, DEV_EUI = "5d0c8f0e-6f3b-4c53-9a51-0e7d2b6a41c9", "70b3d57ed0000001"
TOPIC = f"application/{APPLICATION}/device/{DEV_EUI}"
INTERVAL, READINGS, OUTAGE = 1800, 96, range(20, 44)


async def print_readings(receiver):
    async for message in receiver:
        when, how = f"{message.taken_at:%F %R}", "recovered" if message.recovered else "arrived"
        print(message.dev_eui, when, f"fport={message.fport}", message.data.decode(), how)


async def sensor_and_server(broker):
    sensor = RecordSender(RecordConfig(fport=42, seed=1))  # A real device leaves the seed out.
    start, rng, lost = datetime.now(UTC), Random(1), 0

    def publish(kind, now, **fields):
        event = {"time": (start + timedelta(seconds=now)).isoformat(), "deviceInfo": {"devEui": DEV_EUI}}
        broker.publish(f"{TOPIC}/event/{kind}", json.dumps(event | fields))

    loop, commands = asyncio.get_running_loop(), asyncio.Queue()
    broker.on_message = lambda _, __, message: loop.call_soon_threadsafe(commands.put_nowait, message.payload)
    broker.subscribe(f"{TOPIC}/command/down")
    for counter in range(READINGS):
        now = counter * INTERVAL
        reading, fport = (b"%02d" % counter, 1) if counter % 6 else (b"%02d,battery=3.6" % counter, 2)
        fport, payload = sensor.uplink(reading, fport, now=now, room=115)
        if rng.random() < 0.3 or counter in OUTAGE:
            lost += 1
            continue
        publish("up", now, devAddr="01020304", fCnt=counter, fPort=fport, data=b64encode(payload).decode())
        with suppress(TimeoutError):  # the receive window closes
            command = json.loads(await asyncio.wait_for(commands.get(), 0.05))
            sensor.downlink(b64decode(command["data"]))
            publish("txack", now + 1, queueItemId=command["id"])
    return lost


async def main():
    async with listen(f"chirpstack://127.0.0.1:{PORT}/{APPLICATION}?fport=42") as receiver:
        broker = Client(CallbackAPIVersion.VERSION2)
        broker.connect("127.0.0.1", PORT)
        broker.loop_start()
        printing = asyncio.create_task(print_readings(receiver))
        lost = await sensor_and_server(broker)
        await asyncio.sleep(0.5)  # for the last events to pass the broker
        broker.disconnect()
        broker.loop_stop()
    await printing
    stats = receiver.stats
    print(f"{lost} of {READINGS} frames lost, {stats.delivered} delivered, {stats.feedback_frames} downlinks")


asyncio.run(main())
