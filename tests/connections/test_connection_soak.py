"""A short soak of connections, and proof that its oracle notices each kind of fault."""

from types import SimpleNamespace

import pytest
from kits.connection_chaos import episode
from kits.connection_oracle import Oracle
from kits.oracle import Broken

from alc_proto import Lane, Message, Outcome

LANES = {"log": Lane(reliable=True, ordered=True), "position": Lane(latest=True), "any": Lane()}


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(1, 5))
def test_loss_restarts_and_moves_break_no_promise(seed):
    counts = episode(seed, seconds=15)
    assert counts["delivered"] > 20 and counts["confirmed"] > 0


def two_messages(lane, outcome=Outcome.UNCONFIRMED):
    oracle, messages = Oracle(LANES), []
    for seq in range(2):
        messages.append(Message(oracle.next_message(0, lane, 4), 1, 0, seq, False, lane=lane))
        oracle.accepted(0, lane, 4, SimpleNamespace(outcome=outcome))
    return oracle, messages


@pytest.mark.parametrize(
    ("lane", "order", "words"),
    [("any", [0, 0], "repeated"), ("position", [1, 0], "out of order"), ("log", [1], "after a gap")],
)
def test_the_oracle_notices_a_bad_order(lane, order, words):
    oracle, messages = two_messages(lane)
    with pytest.raises(Broken, match=words):
        for seq in order:
            oracle.delivered(messages[seq], reader=1)


def test_the_oracle_notices_wrong_bytes_and_a_second_connection():
    oracle, (first, second) = two_messages("any")
    with pytest.raises(Broken, match="wrong"):
        oracle.delivered(Message(first.data[:-1], 1, 0, 0, False, lane="any"), reader=1)
    oracle.delivered(first, reader=1)
    with pytest.raises(Broken, match="second connection"):
        oracle.delivered(second, reader=2)


@pytest.mark.parametrize(
    ("lane", "outcome", "words"),
    [
        ("any", Outcome.CONFIRMED, "falsely"),
        ("any", None, "no outcome"),
        ("log", Outcome.UNCONFIRMED, "lost"),
    ],
)
def test_the_oracle_notices_a_bad_receipt(lane, outcome, words):
    oracle, _ = two_messages(lane, outcome)
    with pytest.raises(Broken, match=words):
        oracle.judge_receipts(survivors={0})


def test_the_oracle_notices_a_nonce_that_is_used_again():
    oracle, header = Oracle(LANES), b"\x90\7" + bytes(8) + b"\5"
    oracle.transmitted(header + b"one")
    with pytest.raises(Broken, match="nonce"):
        oracle.transmitted(header + b"another")
