"""Both cores on plain sockets and `select`. Every third packet is lost."""

import select
import socket
from time import monotonic

from alc_proto import ReceiverConfig, ReceiverCore, SenderConfig, SenderCore

sender = SenderCore(SenderConfig(), monotonic())
receiver = ReceiverCore(ReceiverConfig(), monotonic())
waiting = [f"reading {number}".encode() for number in range(9)]

with socket.socket(type=socket.SOCK_DGRAM) as near, socket.socket(type=socket.SOCK_DGRAM) as far:
    far.bind(("127.0.0.1", 0))
    near.connect(far.getsockname())
    while True:
        now = monotonic()
        if waiting and sender.has_room():
            sender.send(waiting.pop(0), now)

        # Transmit what the cores have, and take their results.
        while (datagram := sender.poll(now)) is not None:
            if sender.stats.packets % 3:
                near.send(datagram)
        while (answer := receiver.poll(now)) is not None:
            far.sendto(*answer)
        while receiver.messages:
            message = receiver.messages.popleft()
            print(message.data.decode(), "recovered" if message.recovered else "arrived")
        while sender.outcomes:
            print(*sender.outcomes.popleft())

        if sender.idle and not waiting:
            break

        # Sleep until a datagram comes, or a core or the next message wants its turn.
        ready = now if waiting and sender.has_room() else None
        due = min(time for time in (ready, sender.next_wakeup(), receiver.next_wakeup()) if time is not None)
        readable, _, _ = select.select([near, far], [], [], max(0.0, due - monotonic()))
        if far in readable:
            receiver.receive(*far.recvfrom(65536), monotonic())
        if near in readable:
            sender.receive(near.recv(65536), monotonic())
