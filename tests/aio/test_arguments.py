"""What `connect`, `listen` and `Proxy` say to a link that is in use, and to arguments of the wrong type."""

import asyncio
from contextlib import AsyncExitStack
from dataclasses import dataclass
from pathlib import Path
from types import SimpleNamespace

import pytest
from kits.endpoint_kit import ANY_PORT, deliver, patient, taken

from alc_proto import ConfigError, Link, LinkError, Proxy, SenderConfig, connect, listen, memory_pair

pytestmark = pytest.mark.one_loop


@dataclass(frozen=True)
class Own(Link):
    """It calls no base class, takes no new attribute, cannot be hashed, and equals every other."""

    __hash__ = None
    inner: Link
    failures: list[Exception]

    def __eq__(self, other):
        return isinstance(other, Own)

    async def open(self, receive):
        await asyncio.sleep(0)
        if self.failures:
            raise self.failures.pop()
        await self.inner.open(receive)

    def send(self, datagram, address=None):
        self.inner.send(datagram, address)

    async def close(self):
        await self.inner.close()


def own_pair():
    return [Own(end, []) for end in memory_pair()]


async def enter(block):
    async with block:
        pass


@pytest.mark.parametrize("pair", [memory_pair, own_pair])
@pytest.mark.parametrize("second", [listen, connect, lambda link: connect([memory_pair()[0], link])])
async def test_a_link_in_use_is_refused_and_its_user_goes_on(pair, second):
    near, far = pair()
    async with listen(far) as receiver, connect(near, patient()) as sender:
        for link, user in ((far, "Receiver"), (near, "Sender")) * 2:
            with pytest.raises(LinkError, match=f"in use by a {user}"):
                await enter(second(link))
        await deliver(sender, [b"21.5"])
        assert await taken(receiver) == [b"21.5"]


async def test_a_link_is_in_use_while_it_opens():
    link, _ = own_pair()
    first, second = await asyncio.gather(enter(listen(link)), enter(listen(link)), return_exceptions=True)
    assert first is None
    assert isinstance(second, LinkError)


async def test_each_link_of_a_list_is_in_use_but_none_of_a_list_that_is_refused():
    one, other, spare = (memory_pair()[0] for _ in range(3))
    async with connect([one, other]):
        with pytest.raises(LinkError, match="in use"):
            await enter(connect([spare, other]))
        await enter(listen(spare))


async def test_a_link_is_free_after_a_failure_to_open_and_after_its_block():
    near, far = own_pair()
    far.failures.append(LinkError("unplugged"))
    with pytest.raises(LinkError, match="unplugged"):
        await enter(listen(far))
    for sending, listening in ((near, far), (far, near)):
        async with listen(listening), connect(sending, patient()) as sender:
            await deliver(sender, [b"21.5"])


async def test_a_link_is_free_after_close_and_the_end_of_that_block_leaves_it_to_its_next_user():
    near, far = memory_pair()
    async with AsyncExitStack() as longer:
        async with listen(far) as first:
            await first.close()
            await longer.enter_async_context(listen(far))
        async with connect(near, patient()) as sender:
            await deliver(sender, [b"21.5"])


async def test_a_list_cannot_hold_a_link_twice_or_both_of_its_ends():
    near, far = memory_pair()
    with pytest.raises(ConfigError, match="twice"):
        await enter(connect([near, near]))
    with pytest.raises(ConfigError, match="both ends"):
        await enter(connect((near, far)))


@pytest.mark.parametrize("opener", [listen, connect])
@pytest.mark.parametrize(
    ("given", "named"),
    [
        (None, "NoneType"),
        (7400, "int"),
        (ANY_PORT.encode(), "bytes"),
        (Path("modem"), "Path"),
        (SenderConfig(), "SenderConfig"),
        (("127.0.0.1", 7400), "(tuple|int)"),
        (Own, "the class Own"),
    ],
)
async def test_what_is_neither_a_url_nor_a_link_is_named(opener, given, named):
    with pytest.raises(TypeError, match=f"or a Link, not .*{named}"):
        await enter(opener(given))


async def test_an_object_with_the_members_of_a_link_serves_as_one():
    members = "open", "send", "close", "mtu", "is_duplex", "padded_size", "errors"
    near, far = (SimpleNamespace(**{name: getattr(end, name) for name in members}) for end in memory_pair())
    async with listen(far), connect(iter([near]), patient()) as sender:
        await deliver(sender, [b"21.5"])


@pytest.mark.parametrize(
    ("arguments", "options", "words"),
    [
        (memory_pair(), {}, "listen_url is a URL .* not a Link: the proxy forwards only UDP"),
        ((ANY_PORT, ("127.0.0.1", 7400)), {}, "upstream_url is a URL .* not tuple"),
        ((ANY_PORT, "udp://127.0.0.1:7400", SenderConfig()), {}, "config is a ProxyConfig"),
        ((ANY_PORT, "udp://127.0.0.1:7400"), {"observer": []}, "observer is a function"),
    ],
)
async def test_the_proxy_names_an_argument_of_the_wrong_type(arguments, options, words):
    with pytest.raises(TypeError, match=words):
        Proxy(*arguments, **options)


async def test_a_proxy_is_entered_once_at_a_time():
    async with listen(ANY_PORT) as receiver:
        proxy = Proxy(ANY_PORT, receiver.url)
        for _ in range(2):
            async with proxy, connect(proxy.url, patient()) as sender:
                with pytest.raises(LinkError, match="in use"):
                    await enter(proxy)
                await deliver(sender, [b"21.5"])
