"""A service under loss and an outage, on a virtual clock. Run it with pytest."""

import asyncio

from alc_proto import ConnectionConfig, Lane, ProxyConfig, dial, serve, testing


async def echo(connection):
    async for message in connection:
        await connection.send(message.data)


async def outage():
    network = testing.Network(ProxyConfig(loss="20%", feedback_channel="same", delay="300ms", seed=1))
    config = ConnectionConfig(lanes={"brief": Lane(deadline="8s")})
    async with serve(echo, network.server), dial(network.client(), config) as base:
        network.is_down = True
        await base.send(b"kept")
        assert not await (await base.send(b"dropped", lane="brief"))
        await asyncio.sleep(600)
        network.is_down = False
        assert (await base.receive()).data == b"kept"


def test_a_reliable_message_outlasts_an_outage_of_ten_minutes():
    testing.run(outage())
