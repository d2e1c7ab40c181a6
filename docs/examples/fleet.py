"""A base and three vehicles in one program. The base asks each for its battery level, and gets a reply."""

import asyncio

from alc_proto import ConnectionConfig, Lane, dial, serve

LANES = {
    "alarm": Lane(reliable=True, priority=1, reserve="5%"),
    "position": Lane(deadline="1s", latest=True),
}


async def base(vehicle):
    """It is called once for each vehicle. The default lane keeps order, so replies match their requests."""
    await vehicle.send(b"battery?")
    async for message in vehicle:
        print(f"vehicle {vehicle.peer_id}, {message.lane}: {message.data.decode()}")


async def drive(url, number):
    async with dial(url, ConnectionConfig(id=number, lanes=LANES, rate="8kB/s")) as connection:
        connection.offer(b"48.14N 11.58E", lane="position")
        request = await connection.receive()
        if request.data == b"battery?":
            await connection.send(f"battery {90 - 10 * number}%".encode())
        if number == 3:
            receipt = await connection.send(b"fire", lane="alarm")
            print("the alarm was", await receipt)


async def main():
    async with serve(base, "udp://127.0.0.1:0") as server:
        await asyncio.gather(*[drive(server.url, number) for number in (1, 2, 3)])


asyncio.run(main())
