"""Prints a digest of all that seeded periodic senders and their receivers transmit, and when."""

import hashlib
from itertools import product
from random import Random

from alc_proto import ReceiverConfig, ReceiverCore, SenderConfig, SenderCore

SCHEMES = "adaptive", "selective", "windowed", "repetition", "blind"
RADIO = {"airtime": "lora:sf=7", "duty_cycle": 0.1, "duty_period": 60}

for scheme, radio in product(SCHEMES, ({}, RADIO)):
    rng, digest = Random(0), hashlib.sha256()
    sender = SenderCore(SenderConfig(scheme=scheme, interval=1, seed=0, **radio), 0, first=0, rng=Random(1))
    receiver = ReceiverCore(ReceiverConfig(receiver_id=1, **radio), 0)
    for step in range(4000):
        now = step / 10
        if sender.has_room() and rng.random() < 0.2:
            sender.send(rng.randbytes(rng.randrange(20)), now)
        while datagram := sender.poll(now):
            digest.update(b"%d" % step + datagram)
            if rng.random() > 0.3:
                receiver.receive(datagram, None, now)
        while answer := receiver.poll(now):
            digest.update(b"%d" % step + answer[0])
            if rng.random() > 0.5:
                sender.receive(answer[0], now)
    print(scheme, bool(radio), sender.stats.packets, digest.hexdigest())
