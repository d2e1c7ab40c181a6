import asyncio

from alc_proto import connect, listen


async def main():
    async with listen("udp://127.0.0.1:0") as receiver, connect(receiver.url) as sender:
        receipt = await sender.send(b"21.5")
        message = await receiver.receive()
        print(message.data, await receipt)  # b'21.5' confirmed


asyncio.run(main())
