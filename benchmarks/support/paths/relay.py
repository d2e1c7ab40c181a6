"""The relay between a tunnel's two ends: it counts, loses and delays datagrams, knowing no protocol."""

import math
import socket
import struct
import time
from collections import deque
from random import Random

IP_AND_UDP = 28  # bytes
SO_TIMESTAMPNS = 35  # Linux's; the socket module does not name it
TIMESPEC = struct.Struct("ll")


def stamping_socket(host):
    """A socket on a free port, whose datagrams the kernel stamps, so that reading late falsifies no time."""
    sock = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
    sock.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4 << 20)
    sock.setsockopt(socket.SOL_SOCKET, SO_TIMESTAMPNS, 1)
    sock.bind((host, 0))
    return sock


def arrivals(sock):
    """Each waiting datagram, with its source and the time at which it came."""
    while True:
        try:
            datagram, stamps, _, source = sock.recvmsg(65536, 64, socket.MSG_DONTWAIT)
        except BlockingIOError:
            return
        seconds, nanoseconds = TIMESPEC.unpack(stamps[0][2])
        age = time.time() - (seconds + nanoseconds / 1e9)
        yield datagram, source, time.monotonic() - age


class IndependentLoss:
    def __init__(self, share, rng):
        self._share, self._rng = share, rng

    def loses(self, elapsed):
        return self._rng.random() < self._share


class Outages:
    """Up and down for exponential times, so that every stack meets the same outages whatever it sends."""

    def __init__(self, share, mean_outage, rng):
        self._mean_down, self._mean_up = mean_outage, mean_outage * (1 - share) / share
        self._rng = rng
        self._begins = self._ends = 0.0

    def loses(self, elapsed):
        while elapsed >= self._ends:
            self._begins = self._ends + self._rng.expovariate(1 / self._mean_up)
            self._ends = self._begins + self._rng.expovariate(1 / self._mean_down)
        return elapsed >= self._begins


class Direction:
    """One way through the relay. Until `lossy_from` it only delays, so that any handshake succeeds."""

    def __init__(self, case, share, seed):
        rng = Random(seed)
        self._loss = Outages(share, case.outage, rng) if case.outage else IndependentLoss(share, rng)
        self._delay = case.round_trip / 2
        self._held = deque()
        self.lossy_from = math.inf
        self.bytes = 0
        """Of all that was offered since `lossy_from`, lost or not."""
        self.lateness = []
        self.first_passed = math.inf
        """When the first datagram left."""

    def take(self, datagram, came):
        if came >= self.lossy_from:
            self.bytes += len(datagram) + IP_AND_UDP
            if self._loss.loses(came - self.lossy_from):
                return
        self._held.append((came + self._delay, datagram))

    def next_due(self):
        return self._held[0][0] if self._held else math.inf

    def release(self, sock, address):
        while (now := time.monotonic()) >= self.next_due():
            due, datagram = self._held.popleft()
            sock.sendto(datagram, address)
            self.first_passed = min(self.first_passed, now)
            if due >= self.lossy_from:
                self.lateness.append(now - due)


class Relay:
    """The sender writes to `near`, and the receiver hears from `far`."""

    def __init__(self, case, seed, receiver):
        self.near, self.far = stamping_socket(receiver[0]), stamping_socket(receiver[0])
        self.out = Direction(case, case.loss_out, f"out {seed}")
        self.back = Direction(case, case.loss_back, f"back {seed}")
        self._receiver, self._sender = receiver, None

    def begin_losses(self, when):
        self.out.lossy_from = self.back.lossy_from = when

    def read(self, sock):
        for datagram, source, came in arrivals(sock):
            if sock is self.near:
                self._sender = source
                self.out.take(datagram, came)
            elif self._sender:
                self.back.take(datagram, came)

    def release(self):
        self.out.release(self.far, self._receiver)
        self.back.release(self.near, self._sender)

    def next_due(self):
        return min(self.out.next_due(), self.back.next_due())

    def close(self):
        self.near.close()
        self.far.close()
