"""The paper's cases, one by one, read off the wire."""

from collections import Counter
from fractions import Fraction
from math import comb
from random import Random

import pytest

from alc_proto import ReceiverConfig, ReceiverCore, SenderConfig, SenderCore
from alc_proto.coding.degree import best_degree
from alc_proto.wire.standard import Standard

SEEDS = range(60)


class Link:
    """The paper's slots: one packet, then perhaps its feedback."""

    def __init__(self, scheme, b=3, window=16, seed=0):
        config = SenderConfig(scheme=scheme, b=b, window=window, interval=1, seed=seed)
        self.sender = SenderCore(config, 0, first=0)
        self.receiver = ReceiverCore(ReceiverConfig(interval=1), 0)
        self.now, self.delivered = -1, set()

    def tick(self, arrives):
        """Send a packet, and return its repairs, each as the set of messages in it."""
        self.now += 1
        self.sender.send(b"%60d" % self.now, self.now)
        datagram = self.sender.poll(self.now)
        if arrives:
            self.receiver.receive(datagram, "peer", self.now)
        while self.receiver.messages:
            self.delivered.add(self.receiver.messages.popleft().seq)
        packet = Standard().parse_packet(datagram)
        assert (packet.number, int(packet.message)) == (self.now, self.now)
        oldest = packet.number - packet.span
        return [{oldest + bit for bit in range(packet.window) if mask >> bit & 1} for mask in packet.masks]

    def answer(self, arrives):
        """Whether feedback reached the sender."""
        answer = self.receiver.poll(self.now + 0.5)
        if answer and arrives:
            self.sender.receive(answer[0], self.now + 0.5)
        return bool(answer and arrives)


def repairs_after(fates, *arguments, **options):
    """One letter a packet: A arrived and was ACKed, N was lost and NACKed. In lower case no feedback came."""
    link = Link(*arguments, **options)
    for fate in fates:
        link.tick(fate in "Aa")
        assert link.answer(fate.isupper()) == fate.isupper()
    return link.tick(True)


def drawn(fates, scheme, slot, **options):
    return [repairs_after(fates, scheme, seed=seed, **options)[slot] for seed in SEEDS]


def test_the_degree_is_the_smallest_maximiser_of_equation_1():
    for x in range(1, 40):
        for y in range(1, x + 1):
            chances = {d: Fraction(y * comb(x - y, d - 1), comb(x, d)) for d in range(1, x + 1)}
            assert best_degree(x, y) == max(chances, key=lambda d: (chances[d], -d))


@pytest.mark.parametrize(
    ("scheme", "fates", "b", "expected"),
    [
        pytest.param("windowed", "AAA", 3, [], id="windowed a: nothing is missing"),
        pytest.param("windowed", "ANNA", 2, [{2}], id="windowed: s_u alone when β is 1"),
        pytest.param("windowed", "AnN", 4, [{1}, {2}], id="windowed b: all of w fits"),
        pytest.param("windowed", "AnnnN", 3, [{1}, {2}], id="windowed c: all of w is missing"),
        pytest.param("windowed", "Aaa", 3, [{2}, {1}], id="windowed without feedback, a: all fit"),
        pytest.param("selective", "AAA", 3, [], id="selective a: nothing is missing"),
        pytest.param("selective", "AaaN", 3, [{3}], id="selective b: one is missing"),
        pytest.param("selective", "AnnnN", 3, [{1}, {2}], id="selective c: all of n are missing"),
        pytest.param("selective", "AnN", 5, [{1}, {2}], id="selective c: never more than there are"),
        pytest.param("selective", "Aan", 3, [{1}, {2}], id="selective without feedback, a: all fit"),
        pytest.param("repetition", "AAA", 3, [], id="repetition: nothing is unacknowledged"),
        pytest.param("repetition", "Aaaaa", 3, [{4}, {3}], id="repetition: the most recent"),
        pytest.param("repetition", "AnnnN", 3, [{1}, {4}], id="repetition: s_u, then the most recent"),
        pytest.param("none", "AnN", 3, [], id="none"),
    ],
)
def test_cases_without_chance(scheme, fates, b, expected):
    assert repairs_after(fates, scheme, b) == expected


def test_windowed_adds_only_s_u_when_one_is_missing_however_many_slots_are_free():
    # Packet 4 brings 1 and 2, so 3 is missing and 4 is not.
    assert repairs_after("AnnNA", "windowed") == [{3}]


def test_windowed_d_codes_over_w_with_the_best_degree():
    # Packet 6 brings 1 and 2; 3, 4 and 5 stay missing. w' is 4, 5 and 6, with two missing: degree 1.
    assert all(symbol == {3} for symbol in drawn("AnnnnNA", "windowed", 0))
    assert set(map(frozenset, drawn("AnnnnNA", "windowed", 1))) == {frozenset({n}) for n in (4, 5, 6)}
    # 3 and 4 stay missing. w' is 4 and 5, with one missing: degree 2.
    assert all(symbol == {4, 5} for symbol in drawn("AnnnNA", "windowed", 1))


def test_selective_leaves_out_what_windowed_must_include():
    assert repairs_after("AnnnNA", "selective") == [{3}, {4}]


def test_selective_follows_the_paper_packet_by_packet():
    """The paper's sender is kept here, from what each packet held and which feedback came."""
    cases = Counter()
    for b, loss in ((3, 0.5), (5, 0.7)):
        rng, link, acknowledged, u_l, report = Random(b), Link("selective", b), set(), 0, None
        for i in range(2500):
            m = [j for j in range(max(i - 15, u_l), i) if j not in acknowledged]
            n, arrives = len(m), i == 0 or rng.random() > loss
            repairs = link.tick(arrives)
            u, beta = report or (None, None)
            if report is None and n <= b - 1:
                case, holds = "none a", repairs == [{j} for j in m]
            elif report is None:
                case, holds = "none b", len(repairs) == b - 1 and set().union(*repairs) <= set(m)
            elif beta <= 1:
                case, holds = "ab"[beta], repairs == [{u}][:beta]
            elif n == beta or n <= b - 1:
                case, holds = "c" if n == beta else "d", repairs == [{j} for j in m[: b - 1]]
            else:
                coded = [len(symbol) for symbol in repairs[1:] if symbol <= set(m) - {u}]
                case, holds = "e", repairs[0] == {u} and coded == [(n - 1) // (beta - 1)] * (b - 2)
            assert holds, f"case {case} at packet {i}"
            cases[case] += 1

            report = None
            if link.answer(rng.random() < 0.5):
                missing = [j for j in range(max(i - 14, 0), i + 1) if j not in link.delivered]
                u_l, _ = report = min(missing, default=i + 1), len(missing)
                if arrives:
                    acknowledged |= {i}.union(*[symbol for symbol in repairs if len(symbol) == 1])
    assert set(cases) == {"a", "b", "c", "d", "e", "none a", "none b"}


@pytest.mark.parametrize("scheme", ["windowed", "selective"])
def test_without_feedback_degrees_are_uniform_over_the_coding_set(scheme):
    symbols = [s for seed in range(200) for s in repairs_after("Aaaaa", scheme, seed=seed)]
    degrees = Counter(map(len, symbols))
    assert set().union(*symbols) == {1, 2, 3, 4}
    assert sorted(degrees) == [1, 2, 3, 4]
    assert min(degrees.values()) > 70


@pytest.mark.parametrize(("sent", "degree"), [(3, 3), (8, 8), (30, 8)])
def test_blind_xors_half_a_window_whatever_feedback_says(sent, degree):
    symbols = [s for seed in SEEDS for s in repairs_after("A" * sent, "blind", seed=seed)]
    assert len(symbols) == 2 * len(SEEDS)
    assert {len(symbol) for symbol in symbols} == {degree}
    assert set().union(*symbols) == set(range(max(sent - 15, 0), sent))


def test_a_message_rides_in_exactly_one_window_of_packets():
    assert repairs_after("Annn", "repetition", b=8, window=4) == [{3}, {2}, {1}]
    assert repairs_after("Annnn", "repetition", b=8, window=4) == [{4}, {3}, {2}]


def test_adaptive_repairs_are_prefixes_and_stop_when_nothing_is_missing():
    assert repairs_after("AAA", "adaptive") == []
    assert repairs_after("AAN", "adaptive") == [{2}]
    for symbol in repairs_after("Anannan", "adaptive", b=4):
        assert symbol == set(range(1, max(symbol) + 1))


def test_adaptive_sends_as_many_repairs_as_there_are_needs():
    assert len(repairs_after("AnnN", "adaptive", b=8)) == 3
