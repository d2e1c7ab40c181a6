"""Two rivals in the simulator's terms: a message and a packet each tick, and a deadline of WINDOW packets.

Each is given `repairs`, the mean number of repair symbols that a packet may carry, and the losses as a list
that runs WINDOW ticks past the messages. Neither has a limit on one packet's size.
"""

from random import Random

import zfec

WINDOW = 16


def _blocks(k, span, repairs, messages):
    """For each block, its first message and the ticks of its parity, spread evenly over `span` packets."""
    for number, first in enumerate(range(0, messages, k)):
        parity = int((number + 1) * k * repairs) - int(number * k * repairs)
        yield first, [first + k + ((i + 1) * span - 1) // parity for i in range(parity)]


def block_layouts():
    """Block sizes, with parity that ends at once or by the deadline of the first, middle or last message."""
    for k in range(1, 13):
        for span in sorted({min(k, WINDOW - k), WINDOW - k, WINDOW - 1 - k // 2, WINDOW - 1}):
            yield k, span


def block_failures(losses, messages, repairs, k, span):
    """By counting, since any k symbols decode a block. Fast enough to try every layout."""
    failures = []
    for first, parity in _blocks(k, span, repairs, messages):
        if missing := [tick for tick in range(first, first + k) if losses[tick]]:
            arrived = [tick for tick in parity if tick < len(losses) and not losses[tick]]
            decoded = arrived[len(missing) - 1] if len(arrived) >= len(missing) else len(losses) + WINDOW
            failures += [tick for tick in missing if tick + WINDOW <= decoded and tick < messages]
    return failures


def reed_solomon_failures(losses, messages, repairs, k, span, size):
    """The same code, really decoded. Messages go uncoded at once, and parity rides with later ones."""
    rng, failures = Random(0), []
    shares = k + int(k * repairs) + 2
    encoder, decoder = zfec.Encoder(k, shares), zfec.Decoder(k, shares)
    for first, parity in _blocks(k, span, repairs, messages):
        block = [rng.randbytes(size) for _ in range(k)]
        ticks = [*range(first, first + k), *parity]
        sent = zip(ticks, range(shares), encoder.encode(block), strict=False)
        got = [symbol for symbol in sent if symbol[0] < len(losses) and not losses[symbol[0]]][:k]
        delivered = {number: (tick, data) for tick, number, data in got if number < k}
        if len(delivered) < len(got) == k:
            decoded = decoder.decode([data for *_, data in got], [number for _, number, _ in got])
            delivered = {number: (got[-1][0], bytes(data)) for number, data in enumerate(decoded)} | delivered
        for number, message in enumerate(block[: messages - first]):
            tick, data = delivered.get(number, (None, None))
            if data != message or tick >= first + number + WINDOW:
                failures.append(first + number)
    return failures


RETRANSMISSION_POLICIES = [(reserve, urgency) for reserve in (0, 8) for urgency in (0, 1, 2)]
_SAVINGS = 16  # repair symbols
_FRAMES = 10  # feedback frames that a budget can save up


def retransmission_failures(losses, messages, repairs, reserve, urgency, unheard, budget):
    """Selective repeat. Feedback lists every missing message, comes before the next packet, and NACKs too.

    What is known to be missing goes first. Symbols beyond `reserve` go, unasked, to the messages most likely
    to be missing, weighted by nearness to the deadline to the power `urgency`; the loss rate is known.
    With a `budget`, the receiver answers when a missing message is half way to its deadline.
    """
    loss = sum(losses) / len(losses)
    doubt, missing, failures = {}, set(), []  # the sender's odds that a message is missing; the truth
    symbols = frames = 0.0
    for tick in range(messages + WINDOW - 1):
        symbols = min(symbols + repairs, _SAVINGS)
        carried = [tick]
        if symbols >= 1:
            by_need = sorted(
                doubt, key=lambda m: (doubt[m] < 1, -doubt[m] / (m + WINDOW - tick) ** urgency, m)
            )
            for message in by_need:
                if symbols < 1 + (doubt[message] < 1) * reserve:
                    break
                symbols -= 1
                doubt[message] *= loss
                carried.append(message)
        doubt[tick] = loss
        if losses[tick]:
            missing.add(tick)
        else:
            missing.difference_update(carried)

        expired = tick - WINDOW + 1
        doubt.pop(expired, None)
        if expired in missing:
            missing.remove(expired)
            failures.append(expired)

        if budget is not None:
            frames = min(frames + budget, _FRAMES)
            danger = not losses[tick] and missing and min(missing) <= tick + 1 - WINDOW // 2
            if frames < (1 if danger else _FRAMES):
                continue
            frames -= 1
        if not unheard[tick]:
            doubt = dict.fromkeys(missing, 1.0)
    return failures
