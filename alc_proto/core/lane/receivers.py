"""A sender's receivers: who is who, whose feedback is news, who has what, and who has gone silent."""

from dataclasses import dataclass

from alc_proto.coding.scheme import Report
from alc_proto.core.notices import Notices, log
from alc_proto.core.settings import SenderSettings
from alc_proto.drops import Drop
from alc_proto.errors import FrameError

_UNANSWERED = 8  # packets, at least, that others answer before a receiver counts as silent
_FEWER = 8  # signs expected for each one seen, and one more; none of 8 has odds of 1 in 3,000
_MEMORY = 64  # expected signs
_SILENT_AFTER = {True: 4.0, False: 0.5}  # and deadlines, at least: with an interval, and without


class Receivers:
    """One receiver. Whoever answers is taken to be it, and has index 0."""

    def __init__(self, receivers: int) -> None:
        self.is_one = receivers == 1
        self.speaking = list(range(receivers))
        """The indices of the receivers that are not silent."""
        self.answered = -1
        """The index of the newest packet that feedback from all of those has reached."""
        self._newest = [(-1, 0)] * receivers  # for each, a packet's index and the ticks missed since

    def identify(self, receiver_id: int, link: int | None, now: float) -> int:
        return 0

    def is_news(self, receiver: int, report: Report) -> bool:
        """Whether this is its newest feedback yet, and not a repeat or an overtaken frame."""
        order = report.packet.index, report.missed
        if order <= self._newest[receiver]:
            return False
        self._newest[receiver] = order
        self.answered = order[0] if self.is_one else min([self._newest[each][0] for each in self.speaking])
        return True

    def sent(self) -> None:
        """Note a packet that they could answer."""

    def spoke(self, receiver: int, now: float) -> None:
        """Note news from one receiver, and bring `speaking` up to date."""

    def agreed(self, receiver: int, first: int, confirmed: int) -> int:
        """Add one receiver's confirmations, and return what all but the silent have. Bit 0 is `first`."""
        return confirmed


@dataclass(slots=True)
class _Peer:
    name: tuple[str, int] | None = None  # its link, or else its receiver id
    first: int = 0
    has: int = 0  # the messages that it confirmed; bit 0 is `first`
    unanswered: int = 0  # packets that others have answered since it last spoke
    waiting_since: float = 0.0
    silent: bool = False


class SeveralReceivers(Receivers):
    """The state of so many receivers. A new one replaces a state that is unused, or whose receiver is silent.

    One with a link of its own is known by that, since its id can change at a restart.
    """

    def __init__(self, receivers: int, timeout: float) -> None:
        super().__init__(receivers)
        self._peers = [_Peer() for _ in range(receivers)]
        self._timeout = timeout
        self._asked = 0  # packets sent, less those that anyone has answered

    def identify(self, receiver_id: int, link: int | None, now: float) -> int:
        name = ("id", receiver_id) if link is None else ("link", link)
        for index, peer in enumerate(self._peers):
            if peer.name == name:
                return index
        self._judge(now)  # or receivers that all restart would never be accepted again
        for index, peer in enumerate(self._peers):
            if peer.name is None or peer.silent:
                self._peers[index] = _Peer(name)
                return index
        raise FrameError(Drop.EXTRA_RECEIVER, f"more than {len(self._peers)} receivers answer this sender")

    def sent(self) -> None:
        self._asked += 1

    def spoke(self, receiver: int, now: float) -> None:
        self._judge(now)
        peer = self._peers[receiver]
        peer.unanswered, peer.silent = 0, False
        self.speaking = [index for index, each in enumerate(self._peers) if not each.silent]

    def _judge(self, now: float) -> None:
        """Silence is judged only against a receiver that does answer: a common outage silences no one."""
        for peer in self._peers:
            if not peer.unanswered:
                peer.waiting_since = now
            peer.unanswered += self._asked > 0
            peer.silent = peer.unanswered >= _UNANSWERED and now - peer.waiting_since >= self._timeout
            if peer.silent and peer.name is None and self._may_hide_one(now):
                peer.silent = False
        self._asked = max(self._asked - 1, 0)

    def _may_hide_one(self, now: float) -> bool:
        """Whether a receiver that was never heard may be answering in another's name."""
        return False

    def agreed(self, receiver: int, first: int, confirmed: int) -> int:
        for each in self._peers:
            each.has >>= min(first - each.first, each.has.bit_length())
            each.first = first
        self._peers[receiver].has |= confirmed
        everyone = self._peers[receiver].has
        for each in self._peers:
            if not each.silent:
                everyone &= each.has
        return everyone


class CompactReceivers(SeveralReceivers):
    """Compact receivers all have id 0 until they are given one, so that id may hide two.

    One receiver speaks of a tick once, and never lacks what it had. Two show *signs* against those rules, and
    so, more rarely, do a link that repeats frames and a receiver that restarts. One that was never heard is
    not silent until there have been far fewer signs than two receivers would give.
    """

    def __init__(self, receivers: int, timeout: float, notices: Notices) -> None:
        super().__init__(receivers, timeout)
        self._notices = notices
        self._packets = self._frames = self._signs = 0.0  # sent; and from id 0

    def sent(self) -> None:
        super().sent()
        self._packets += 1

    def is_news(self, receiver: int, report: Report) -> bool:
        is_second = (report.packet.index, report.missed) == self._newest[receiver]
        is_news = super().is_news(receiver, report)
        if self._peers[receiver].name == ("id", 0):
            self._frames += 1
            self._signs += is_second or (is_news and _lacks_what_it_had(self._peers[receiver], report))
            if self._expected_signs() > _MEMORY:
                self._packets, self._frames, self._signs = (
                    self._packets / 2,
                    self._frames / 2,
                    self._signs / 2,
                )
        return is_news

    def _expected_signs(self) -> float:
        """Two receivers that each give half of the frames speak of the same tick this often, by chance."""
        return (self._frames / 2) ** 2 / max(self._packets, 1)

    def _may_hide_one(self, now: float) -> bool:
        if not self._frames or self._expected_signs() >= _FEWER * (1 + self._signs):
            return False
        if self._notices.due("receiver id", now):
            log.warning(
                "a receiver is missing, and may be answering with id 0 as another does, so nothing is "
                "confirmed: give each its own receiver id, from 1 up"
            )
        return True


def _lacks_what_it_had(peer: _Peer, report: Report) -> bool:
    return report.beta > 0 and report.u >= peer.first and bool(peer.has >> report.u - peer.first & 1)


def receivers_for(settings: SenderSettings, notices: Notices) -> Receivers:
    config = settings.config
    if config.receivers == 1:
        return Receivers(1)
    timeout = settings.deadline * _SILENT_AFTER[settings.periodic]
    if config.compact:
        return CompactReceivers(config.receivers, timeout, notices)
    return SeveralReceivers(config.receivers, timeout)
