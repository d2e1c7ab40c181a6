"""A day of a LoRaWAN sensor, in a few seconds and without hardware. Start `mosquitto -p 1883` first.

`gateway` is what you would run. The rest plays a sensor, and a ChirpStack that hears 7 of its frames in 10.
"""

import asyncio
import json
import sys
from base64 import b64decode, b64encode
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from random import Random

from paho.mqtt.client import CallbackAPIVersion, Client

from alc_proto import ReceiverConfig, SenderConfig, SenderCore, listen

PORT = int(sys.argv[1]) if len(sys.argv) > 1 else 1883
APPLICATION, DEV_EUI = "5d0c8f0e-6f3b-4c53-9a51-0e7d2b6a41c9", "70b3d57ed0000001"
TOPIC = f"application/{APPLICATION}/device/{DEV_EUI}"
INTERVAL, READINGS = 1800, 48
AGREED = {"compact": True, "symbol_size": 2, "interval": INTERVAL}


async def gateway(receiver):
    async for message in receiver:
        how = "recovered" if message.recovered else "arrived"
        print(message.dev_eui, f"{message.taken_at:%F %R}", int.from_bytes(message.data), how)


async def sensor_and_server(broker):
    sensor = SenderCore(SenderConfig(**AGREED, airtime="lorawan:eu868,sf=9"), 0, first=0, slotted=True)
    start, rng, lost = datetime.now(UTC), Random(1), 0

    def publish(kind, now, **fields):
        event = {"time": (start + timedelta(seconds=now)).isoformat(), "deviceInfo": {"devEui": DEV_EUI}}
        broker.publish(f"{TOPIC}/event/{kind}", json.dumps(event | fields))

    loop, commands = asyncio.get_running_loop(), asyncio.Queue()
    broker.on_message = lambda _, __, message: loop.call_soon_threadsafe(commands.put_nowait, message.payload)
    broker.subscribe(f"{TOPIC}/command/down")
    for counter in range(READINGS):
        now = counter * INTERVAL
        sensor.send(counter.to_bytes(2), now)
        data = b64encode(sensor.poll(now)).decode()
        if rng.random() < 0.3:
            lost += 1
            continue
        publish("up", now, devAddr="01020304", fCnt=counter, fPort=42, data=data)
        with suppress(TimeoutError):  # the receive window closes
            command = json.loads(await asyncio.wait_for(commands.get(), 0.1))
            sensor.receive(b64decode(command["data"]), now + 1)
            publish("txack", now + 1, queueItemId=command["id"])
    return lost


async def main():
    url = f"chirpstack://127.0.0.1:{PORT}/{APPLICATION}?fport=42"
    async with listen(url, ReceiverConfig(**AGREED)) as receiver:
        broker = Client(CallbackAPIVersion.VERSION2)
        broker.connect("127.0.0.1", PORT)
        broker.loop_start()
        printing = asyncio.create_task(gateway(receiver))
        lost = await sensor_and_server(broker)
        await asyncio.sleep(0.5)  # for the last events to pass the broker
        broker.disconnect()
        broker.loop_stop()
    await printing
    stats = receiver.stats
    print(f"{lost} of {READINGS} frames lost, {stats.delivered} delivered, {stats.feedback_frames} downlinks")


asyncio.run(main())
