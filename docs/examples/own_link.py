"""A link of your own: Unix datagram sockets, made to lose a share of what they send."""

import asyncio
import random
import socket
import tempfile
from pathlib import Path

from alc_proto import Link, LinkError, SenderConfig, connect, listen


class UnixLink(Link):
    """An address is a socket's path. `peer` is where a sender's packets go."""

    mtu = 1024

    def __init__(self, path: Path, peer: Path | None = None, loss: float = 0.0) -> None:
        self.path, self.peer, self.loss = path, peer, loss
        self._random = random.Random(path.name)
        self._socket: socket.socket | None = None

    async def open(self, receive) -> None:
        sock = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)
        sock.setblocking(False)
        try:
            sock.bind(str(self.path))
        except OSError as error:
            sock.close()
            raise LinkError(f"cannot bind {self.path}: {error}") from None
        self._socket = sock
        asyncio.get_running_loop().add_reader(sock, lambda: receive(*sock.recvfrom(self.mtu)))

    def send(self, datagram: bytes, address=None) -> None:
        if self._random.random() < self.loss:
            return
        try:
            self._socket.sendto(datagram, str(address or self.peer))
        except OSError:  # the peer is away or backed up: drop it, and the coding repairs the loss
            self.errors += 1

    async def close(self) -> None:
        sock, self._socket = self._socket, None
        if sock is not None:
            asyncio.get_running_loop().remove_reader(sock)
            sock.close()
            self.path.unlink()


async def main(folder: Path) -> None:
    gateway = UnixLink(folder / "gateway", loss=0.3)
    sensor = UnixLink(folder / "sensor", peer=gateway.path, loss=0.3)
    async with listen(gateway) as receiver, connect(sensor, SenderConfig(deadline=30)) as sender:
        for number in range(20):
            await sender.send(b"reading %d" % number)
    async for message in receiver:  # what arrived can still be taken after closing
        print(message.data.decode(), "(recovered)" if message.recovered else "")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        asyncio.run(main(Path(scratch)))
