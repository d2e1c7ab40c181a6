"""Writes docs/reference/vectors/receiver.json: what the receiver does with each case of receiver_cases.py.

    python tests/wire/receiver_vectors.py

It records whatever the receiver does, so check the difference against docs/reference/receiver.md.
"""

import json
import logging
from collections import Counter
from dataclasses import astuple
from pathlib import Path

from cryptography.hazmat.primitives.ciphers.aead import AESCCM
from cryptography.hazmat.primitives.hashes import SHA256
from cryptography.hazmat.primitives.kdf.hkdf import HKDF
from receiver_cases import cases

from alc_proto import ReceiverConfig, ReceiverCore, SenderConfig
from alc_proto.coding.schemes import SCHEMES
from alc_proto.coding.vectors import PREFIX
from alc_proto.errors import FrameError
from alc_proto.wire.profiles import codec_for

FILE = Path(__file__).parents[2] / "docs/reference/vectors/receiver.json"
FIELDS = "sender_id", "number", "repeat", "missed", "pending", "beta", "need", "loss", "receiver_id"
FIELDS += "max_window", "room"
SHARED = "scheme", "window", "interval", "compact", "symbol_size", "tag_size"
MOST_TIMERS = 100  # between two arrivals


def opened(datagram, sender):
    """Feedback without its counter and tag, and decrypted."""
    if sender.key is None:
        return datagram
    if sender.compact:
        kind = SCHEMES[sender.scheme].coding
        profile = f"compact coding={kind:d} window={sender.window} size={sender.symbol_size}"
        counter_at, body_at, nonce = 0, 8, sender.sender_id << 64
    else:
        counter_at = 2 if sender.sender_id < 255 else 6
        profile, body_at, nonce = "standard", counter_at + 12, 0
    nonce += (1 << 103) + int.from_bytes(datagram[counter_at:body_at])
    info = f"alc 1 tag={sender.tag_size} {profile}".encode()
    cipher = AESCCM(HKDF(SHA256(), 32, None, info).derive(sender.key.get_secret_value()), sender.tag_size)
    return datagram[:counter_at] + cipher.decrypt(nonce.to_bytes(13), datagram[body_at:], datagram[:body_at])


class Recorder:
    """Drives a receiver on a virtual clock, and lists what it does."""

    def __init__(self, options):
        self.config = ReceiverConfig(**options)
        self.core = ReceiverCore(self.config, 0)
        self.sender_ids = set()
        self.events = []

    def arrive(self, arrival):
        self.wait(arrival["time"])
        core, event, now = self.core, dict(arrival), arrival["time"] / 1000
        before = Counter(core.stats.dropped)
        core.receive(bytes.fromhex(arrival["datagram"]), arrival["from"], now)
        while core.messages:
            data, sender_id, run_id, seq, recovered = astuple(core.messages.popleft())[:5]
            self.sender_ids.add(sender_id)
            name = {"sender_id": sender_id, "run_id": f"{run_id:x}", "seq": seq}
            event.setdefault("delivered", []).append({"data": data.hex(), **name, "recovered": recovered})
        if dropped := Counter(core.stats.dropped) - before:
            [event["dropped"]] = dropped.elements()
        if answers := self.answers(now):
            [event["feedback"]] = answers
        self.events.append(event)

    def wait(self, until):
        for _ in range(MOST_TIMERS):
            now = self.core.next_wakeup()
            if now is None or now * 1000 > until:
                return
            self.events += [{"time": round(now * 1000), "feedback": each} for each in self.answers(now)]
        raise AssertionError("the receiver's timers never end")

    def answers(self, now):
        return [self.read(*answer) for answer in iter(lambda: self.core.poll(now), None)]

    def read(self, datagram, address):
        """A frame of feedback, as read by the first sender that can."""
        shared = {name: getattr(self.config, name) for name in SHARED}
        for sender_id in sorted(self.sender_ids):
            key = self.config.sender_keys.get(sender_id, self.config.key)
            sender = SenderConfig(**shared, key=key, sender_id=sender_id)
            try:
                feedback = codec_for(sender).parse_feedback(datagram)
            except FrameError:
                continue
            fields = {name: getattr(feedback, name) for name in FIELDS}
            fields["number"] = f"{fields['number']:x}"
            if sender.compact and SCHEMES[sender.scheme].coding is not PREFIX:
                del fields["loss"]  # the frame has β in its place
            return {"to": address, "bytes": opened(datagram, sender).hex(), **fields}
        raise AssertionError(f"no sender can read the feedback {datagram.hex()}")


def record(options, arrivals, until):
    recorder = Recorder(options)
    for arrival in arrivals:
        recorder.arrive(arrival)
    recorder.wait(until)
    return recorder.events


def text():
    """JSON with one event a line."""
    blocks = []
    for case in cases():
        events = record(case["options"], case.pop("arrivals"), case["until"])
        lines = ",\n".join(f"  {json.dumps(event)}" for event in events)
        blocks.append(f' {json.dumps(case)[:-1]}, "events": [\n{lines}\n ]}}')
    return "[\n" + ",\n".join(blocks) + "\n]\n"


if __name__ == "__main__":
    logging.disable()  # the cases drop datagrams on purpose
    FILE.write_text(text())
