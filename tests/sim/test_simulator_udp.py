"""The simulator skips serialisation and sockets. With both, through the proxy, the same messages must fail.

The ends run on a virtual clock and wait for each datagram, so a busy machine changes nothing.
"""

import asyncio
import socket
from itertools import groupby

import pytest

from alc_proto import Proxy, ProxyConfig, ReceiverCore, SavedState, SenderConfig, SenderCore
from alc_proto.channels.trace import Trace
from alc_proto.sim import Scenario
from alc_proto.sim.run import run
from alc_proto.sim.scenario import receiver_for

MESSAGES = 500


async def over_udp(config, impairments):
    """The messages that failed, the two ends' stats, and for each tick whether feedback failed to come."""
    loop, fates = asyncio.get_running_loop(), asyncio.Queue()
    sender = SenderCore(config, 0.0, saved=SavedState([], 0), first=0)
    receiver = ReceiverCore(receiver_for(config, None), 0.0)
    missing, unheard = set(range(MESSAGES)), []

    async def cross(datagram, source, address, target):
        source.sendto(datagram, address)
        return None if await fates.get() else await loop.sock_recvfrom(target, 2000)

    with socket.socket(type=socket.SOCK_DGRAM) as near, socket.socket(type=socket.SOCK_DGRAM) as far:
        for end in (near, far):
            end.bind(("127.0.0.1", 0))
            end.setblocking(False)
        upstream = f"udp://127.0.0.1:{far.getsockname()[1]}"
        async with Proxy(
            "udp://127.0.0.1:0", upstream, impairments, observer=lambda *seen: fates.put_nowait(seen[2])
        ) as proxy:
            entrance = "127.0.0.1", int(proxy.url.rpartition(":")[2])
            for tick in range(MESSAGES + config.window - 1):
                sender.send(tick.to_bytes(8), tick)
                if arrival := await cross(sender.poll(tick), near, entrance, far):
                    receiver.receive(*arrival, tick)
                answer = receiver.poll(tick + 0.5)
                if arrival := answer and await cross(answer[0], far, answer[1], near):
                    sender.receive(arrival[0], tick + 0.5)
                unheard.append(not arrival)
                while receiver.messages:
                    missing.discard(int.from_bytes(receiver.messages.popleft().data))
    return sorted(missing), sender.stats, receiver.stats, unheard


@pytest.mark.parametrize("channel", ["bernoulli:0.5", "ge:0.2,0.3"])
@pytest.mark.parametrize(
    ("scheme", "compact"), [("selective", False), ("adaptive", False), ("adaptive", True)]
)
def test_udp_through_the_proxy_loses_exactly_what_the_simulator_does(channel, scheme, compact):
    profile = {"compact": True, "symbol_size": 8} if compact else {}
    config = SenderConfig(scheme=scheme, b=2, interval=1, seed=1, **profile)
    impairments = ProxyConfig(channel=channel, frp=0.6, seed=7)
    failures, sender, receiver, unheard = asyncio.run(over_udp(config, impairments))

    feedback = Trace("as it was", tuple((lost, len(list(ticks))) for lost, ticks in groupby(unheard)))
    tally = run(Scenario(config, channel, messages=MESSAGES, seed=7, feedback_channel=feedback))
    assert failures == tally.failures != []
    assert receiver.nacks == tally.receiver.nacks > 100
    assert (sender.bytes_sent, sender.combined) == (tally.sender.bytes_sent, tally.sender.combined)
    assert sender.feedback_frames / receiver.feedback_frames == pytest.approx(0.6, abs=0.08)
