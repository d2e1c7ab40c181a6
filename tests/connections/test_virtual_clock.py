"""`alc_proto.testing`, beyond what the other tests of connections show of it."""

import asyncio

import pytest
from kits.connection_kit import now

from alc_proto import ProxyConfig, SenderConfig, connect, listen, testing


def test_the_clock_jumps_and_a_result_or_an_error_comes_back():
    async def wake_after(seconds):
        await asyncio.sleep(seconds)
        return now()

    assert testing.run(wake_after(86_400)) == pytest.approx(86_400)
    with pytest.raises(TimeoutError):
        testing.run(asyncio.wait_for(wake_after(2), 1))


def test_a_sender_and_a_receiver_run_on_it_too():
    async def outcomes():
        network = testing.Network(ProxyConfig(outage="10s+20s", delay=0.1))
        async with listen(network.server), connect(network.client(), SenderConfig(deadline=8)) as sender:
            before = await (await sender.send(b"before"))
            await asyncio.sleep(11 - now())
            return before, await (await sender.send(b"during")), now()

    before, during, ended_at = testing.run(outcomes())
    assert before and not during and ended_at == pytest.approx(19, abs=0.01)


def test_a_seed_repeats_the_losses():
    async def losses(seed):
        lost = []
        network = testing.Network(
            ProxyConfig(loss=0.5, seed=seed), observer=lambda *seen: lost.append(seen[2])
        )
        link = network.client()
        for _ in range(64):
            link.send(b"x")
        return lost

    assert testing.run(losses(1)) == testing.run(losses(1)) != testing.run(losses(2))
