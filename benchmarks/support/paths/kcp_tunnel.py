"""One end of a KCP tunnel, in KCP's fast mode. It has no program of its own.

python benchmarks/support/paths/kcp_tunnel.py receive LISTENER OUTLET
python benchmarks/support/paths/kcp_tunnel.py send ENTRANCE RECEIVER
"""

import select
import socket
import sys

from kcp import KCP

TICK = 10  # ms, the least that KCP takes
WINDOW = 1024


def address(text):
    host, _, port = text.rpartition(":")
    return host, int(port)


def bound(local):
    sock = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
    sock.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4 << 20)
    sock.bind(local)
    return sock


def datagrams(kcp, *sockets):
    """Each datagram as it comes. KCP is flushed after each, so neither data nor ACKs wait for its tick."""
    while True:
        readable, _, _ = select.select(sockets, [], [], TICK / 1000)
        kcp.update()
        for sock in readable:
            yield sock, *sock.recvfrom(65536)
            kcp.flush()


def send(kcp, local, receiver):
    entrance, link = bound(local), bound((local[0], 0))
    kcp.include_outbound_handler(lambda _, datagram: link.sendto(datagram, receiver))
    for sock, datagram, _ in datagrams(kcp, entrance, link):
        if sock is entrance:
            kcp.enqueue(datagram)
        else:
            kcp.receive(datagram)


def receive(kcp, local, outlet):
    link, sender = bound(local), None
    kcp.include_outbound_handler(lambda _, datagram: link.sendto(datagram, sender))
    for _, datagram, source in datagrams(kcp, link):
        sender = source
        kcp.receive(datagram)
        for message in kcp.get_all_received():
            link.sendto(message, outlet)


def main(end, local, remote):
    kcp = KCP(1, no_delay=True, update_interval=TICK, resend_count=2, no_congestion_control=True)
    kcp.set_window_size(WINDOW, WINDOW)
    {"send": send, "receive": receive}[end](kcp, address(local), address(remote))


if __name__ == "__main__":
    main(*sys.argv[1:])
