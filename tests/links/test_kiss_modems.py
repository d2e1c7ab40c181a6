"""Padding, and what a link makes of a modem's answers. The modems here are stand-ins."""

import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from kits.link_kit import opened, until
from kits.modem_kit import MeshCore, Modem, served
from kits.ptys import NullModem, Pty

from alc_proto.links.kiss import KissSerial, KissTcp
from alc_proto.links.kiss_framing import frame
from alc_proto.links.kiss_padding import pad, unpad

PADDED = bytes.fromhex("e7") + b"abc" + bytes(11)
EVERY_SIZE = [bytes(range(1, size + 1)) for size in range(20)]
LOOKALIKES = [PADDED, b"\xff" + PADDED, b"\xff\xff" + PADDED, b"\xff" * 15]


def test_the_padded_frame():
    assert pad(b"abc") == PADDED
    assert pad(PADDED) == b"\xff" + PADDED


@given(st.binary(max_size=20), st.integers(0, 4))
@example(b"\xff" * 14, 1)
def test_padding_is_undone_even_on_what_looks_padded_already(datagram, layers):
    for _ in range(layers + 1):
        assert len(pad(datagram)) >= 15 and unpad(pad(datagram)) == datagram
        datagram = pad(datagram)


@pytest.mark.parametrize("size", [15, 16, 40])
def test_a_long_packet_of_either_profile_is_the_same_with_padding(size):
    """So is the standard profile's feedback: all of these start with a clear bit."""
    for first in range(0x80):
        packet = bytes([first]).ljust(size, b"\0")
        assert pad(packet) == unpad(packet) == packet


async def test_a_modem_that_never_answers_gets_every_frame_once_and_unchanged():
    modem, sent = Modem(), EVERY_SIZE + LOOKALIKES
    async with served(modem) as url, opened(link := KissTcp(url)) as heard:
        for datagram in sent:
            link.send(datagram)
        await until(lambda: len(modem.frames) == len(sent))
        for datagram in sent:
            modem.hear(datagram)
        await until(lambda: len(heard) == len(sent))
        link.send(b"last")
        await until(lambda: modem.frames[-1] == b"last")
        assert (link.errors, link.padded_size(3)) == (0, 3)
    assert modem.frames == [*sent, b"last"] and sorted(heard) == sorted(sent)
    assert modem.commands == [b"\xf6TNC:"]


@pytest.mark.parametrize(("option", "wanted"), [("pad=0", b"abc"), ("pad=1", PADDED)])
async def test_the_option_replaces_the_question(option, wanted):
    modem = Modem()
    async with served(modem) as url, opened(link := KissTcp(f"{url}?{option}")):
        link.send(b"abc")
        await until(lambda: modem.frames)
    assert (modem.frames, modem.commands, link.padded_size(3)) == ([wanted], [], len(wanted))


async def test_a_server_that_hangs_up_on_a_command_is_not_asked_again():
    modem = Modem()
    modem.command = lambda body: modem.transport.close()
    async with served(modem) as url, opened(link := KissTcp(url, retry=0.01)):
        await until(lambda: modem.connections > 1 and modem.frames, lambda: link.send(bytes(20)))


@pytest.mark.one_loop
async def test_short_frames_that_dire_wolf_refused_long_before_it_answered_are_counted(caplog):
    modem = Modem()
    async with served(modem) as url, opened(link := KissTcp(url)) as heard:
        link.send(b"abc")
        await until(lambda: modem.frames)
        modem.hear(PADDED)
        await until(lambda: heard)  # it is held for as long as an answer is due
        modem.say("f6" + b"DIREWOLF 1.6".hex())
        await until(lambda: link.padded_size(3) == 15)
    assert link.errors == 1 and "before it gave its name" in caplog.text


async def test_another_modem_in_dire_wolfs_place_gets_no_padding():
    modem = Modem()
    async with served(modem) as url, opened(link := KissTcp(url, retry=0.01)):
        await until(lambda: modem.commands)
        modem.say("f6" + b"DIREWOLF 1.6".hex())
        await until(lambda: link.padded_size(3) == 15)
        modem.transport.close()
        await until(lambda: len(modem.commands) == 2)
        link.send(b"abc")
        await until(lambda: modem.frames)
        assert modem.frames == [b"abc"]
        modem.say("f6" + b"DIREWOLF 1.6".hex())  # or the close would wait for an answer
        await until(lambda: link.padded_size(3) == 15)


async def test_padding_on_a_serial_line(tmp_path):
    sent = EVERY_SIZE + LOOKALIKES
    with NullModem(tmp_path) as cable:
        near, far = KissSerial(f"{cable.a.url}&pad=1"), KissSerial(f"{cable.b.url}&pad=1")
        async with opened(near), opened(far) as heard:
            for datagram in sent:
                near.send(datagram)
            await until(lambda: len(heard) == len(sent))
    assert heard == sent


async def test_an_end_that_does_not_pad_says_that_its_peer_does(tmp_path, caplog):
    with Pty(tmp_path / "tty") as pty:
        async with opened(KissSerial(pty.url)) as heard:
            pty.write(frame(PADDED) * 2)
            await until(lambda: len(heard) == 2)
    assert heard == [PADDED] * 2 and caplog.text.count("add pad=1") == 1


@pytest.mark.parametrize(
    ("option", "from_modem", "warnings"),
    [
        ("", b"", 1),
        ("&pad=0", b"", 0),
        ("", frame(b"short"), 0),
        ("", b"\xc0\x23\x50\xc0", 0),  # an RNode's signal strength
    ],
)
async def test_short_frames_that_may_be_vanishing_are_mentioned(
    tmp_path, caplog, option, from_modem, warnings
):
    with Pty(tmp_path / "tty") as pty:
        async with opened(link := KissSerial(pty.url + option)) as heard:
            pty.write(from_modem + frame(bytes(20)))
            await until(lambda: bytes(20) in heard)
            for _ in range(20):
                link.send(b"abc")
    assert (caplog.text.count("Dire Wolf refuses them"), link.errors) == (warnings, 0)


async def test_frames_that_meshcore_refuses_are_counted_and_mentioned_once(caplog):
    modem = MeshCore()
    async with served(modem) as url, opened(link := KissTcp(url)) as heard:
        for number in range(5):
            link.send(bytes([number]) * 20)
        await until(lambda: link.errors == 4)
        modem.finish()
        link.send(b"x" * 20)
        await until(lambda: len(modem.frames) == 2)
        modem.finish(sent=False)
        modem.hear(b"done")
        await until(lambda: heard)
    assert (link.errors, modem.frames, heard) == (5, [bytes(20), b"x" * 20], [b"done"])
    assert [("set --airtime" in text, "could not transmit" in text) for text in caplog.messages] == [
        (True, False),
        (False, True),
    ]


@pytest.mark.parametrize(
    ("codes", "errors", "advice"),
    [([1], 0, "rnodeconf"), ([6, 2], 1, "could not transmit"), ([4, 4], 2, "set --airtime")],
)
async def test_an_rnodes_errors(tmp_path, caplog, codes, errors, advice):
    with Pty(tmp_path / "tty") as pty:
        async with opened(link := KissSerial(pty.url)) as heard:
            pty.write(b"".join(bytes([0xC0, 0x90, code, 0xC0]) for code in codes) + frame(b"done"))
            await until(lambda: heard)
    assert (link.errors, caplog.text.count(advice)) == (errors, 1)


async def test_an_rnodes_error_is_data_on_port_9(tmp_path):
    with Pty(tmp_path / "tty") as pty:
        async with opened(link := KissSerial(f"{pty.url}&port=9")) as heard:
            pty.write(b"\xc0\x90\x02\xc0")
            await until(lambda: heard)
    assert (heard, link.errors) == ([b"\x02"], 0)
