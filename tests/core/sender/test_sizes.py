"""Messages and repairs that do not fit in a packet."""

import pytest
from kits.world import PROFILES, Path, World, arrived, confirmed

from alc_proto.errors import MessageSizeError

CUT = Path(loss=1)


@pytest.mark.parametrize("profile", PROFILES)
def test_an_oversize_message_blocks_nothing(profile):
    world = World(mtu=100, **PROFILES[profile])
    world.stream(1, gap=1)
    with pytest.raises(MessageSizeError, match=f"{world.sender.max_message + 1} bytes"):
        world.sender.send(bytes(world.sender.max_message + 1), world.now)
    world.send()
    world.settle()
    assert (confirmed(world.records), world.sender.stats.accepted) == (1, 2)


@pytest.mark.parametrize("interval", [None, 1.0])
def test_repairs_that_do_not_fit_get_a_packet_of_their_own(interval, caplog):
    world = World(interval=interval, mtu=200, forward=Path(loss=0.2))
    records = [world.send(world.rng.randbytes(world.sender.max_message)) for _ in range(200)]
    world.settle()
    assert arrived(records) > 0.97
    assert ("repairs take ticks of their own" in caplog.text) == bool(interval)


def test_the_dwell_limit_caps_messages_and_repairs():
    world = World(airtime="bitrate:8000", dwell=0.06, link_overhead=10, back=CUT)
    with pytest.raises(MessageSizeError, match=r"61 bytes take .* more than the dwell limit of 60"):
        world.sender.send(bytes(40), 0.0)
    for size in range(world.sender.max_message + 1):
        world.send(bytes(size))
    world.settle()
    assert max(len(datagram) for _, datagram, _ in world.packets) == 50
