import random
import socket

import pytest
from kits.cli_kit import PATIENCE, alc, started
from kits.gateway_kit import PATIENT, lossy, send

pytestmark = pytest.mark.slow

BINARY = [
    b"",
    b"\n",
    b"\0",
    b"\r\n\xff",
    *[random.Random(size).randbytes(size) for size in range(5, 1100, 17)],
]


def test_another_programs_datagrams_cross_a_lossy_link():
    with socket.socket(type=socket.SOCK_DGRAM) as producer, socket.socket(type=socket.SOCK_DGRAM) as consumer:
        consumer.bind(("127.0.0.1", 0))
        consumer.settimeout(PATIENCE)
        to = f"udp://127.0.0.1:{consumer.getsockname()[1]}"
        with (
            started("receive", "udp://127.0.0.1:0", "--to", to) as receiver,
            lossy(receiver.url) as proxy,
            started("send", proxy.url, "--from", "udp://127.0.0.1:0", *PATIENT) as sender,
        ):
            producer.connect(("127.0.0.1", int(sender.said(r"datagrams at \S+:(\d+)\n")[1])))
            for datagram in [bytes(5000), *BINARY]:
                producer.send(datagram)
            assert sorted(consumer.recv(65536) for _ in BINARY) == sorted(BINARY)
            assert "datagram 1 was not sent" in sender.stderr
            assert (sender.stop(), receiver.stop(), receiver.stdout) == (1, 0, b"")
            assert " 0 of them recovered" not in receiver.stderr


def test_hex_in_and_out():
    with started("receive", "udp://127.0.0.1:0", "--format", "hex") as receiver, lossy(receiver.url) as proxy:
        send(proxy.url, [message.hex().encode() for message in BINARY], "--format", "hex", *PATIENT)
        untidy = alc("send", proxy.url, "--format", "hex", *PATIENT, stdin=b"DE AD\r\nabc\n\xff\nbeef")
        assert receiver.stop() == 0
        arrived = [bytes.fromhex(line) for line in receiver.stdout.decode().splitlines()]
    assert sorted(arrived) == sorted([*BINARY, b"\xde\xad", b"\xbe\xef"])
    assert untidy.returncode == 1
    assert "line 2 was not sent" in untidy.stderr and "line 3 was not sent" in untidy.stderr
