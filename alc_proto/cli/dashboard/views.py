"""What `--dashboard` shows at a sender, a receiver and a proxy."""

from collections import deque
from contextlib import suppress

from alc_proto.aio.clock import clock
from alc_proto.aio.proxy import Proxy
from alc_proto.aio.receiver import Receiver
from alc_proto.aio.sender import Sender
from alc_proto.channels import parse_capacity, parse_queue
from alc_proto.cli.dashboard import widgets
from alc_proto.cli.dashboard.lines import Line
from alc_proto.cli.dashboard.probes import Followed, ReceiverProbe, SenderProbe, budget_of
from alc_proto.cli.dashboard.screen import View
from alc_proto.cli.dashboard.story import PREVIEW, ROWS, STRIP, Fate
from alc_proto.cli.dashboard.widgets import COLOURS, LABEL, gauge, heading, labelled, legend, share, strip
from alc_proto.config import ProxyConfig
from alc_proto.errors import ConfigError
from alc_proto.gateway.formats import preview, printable
from alc_proto.gateway.forwarder import Forwarder
from alc_proto.gateway.spool import Spool
from alc_proto.sim import symbols
from alc_proto.units import format_data_rate, format_duration

_FEWEST_PACKETS = 4  # lines that are worth showing below a table of senders


class SenderView(View):
    def __init__(self, sender: Sender) -> None:
        super().__init__()
        self._sender = sender
        self.probe = SenderProbe(sender)
        self._holds, self._held_until = 0, 0.0

    async def refresh(self) -> None:
        stats = self._sender.stats
        if stats.held != self._holds:
            self._holds, self._held_until = stats.held, clock() + stats.held_for

    def _counts(self) -> list[int]:
        stats = self._sender.stats
        return [stats.confirmed, 0, stats.accepted - stats.confirmed - stats.unconfirmed, stats.unconfirmed]

    def _hold(self) -> str:
        stats, left = self._sender.stats, self._held_until - clock()
        if stats.held_for and left > 0:
            return f"HELD {left:.1f} s"
        return f"{stats.shed:,} repairs shed" if stats.shed else ""

    def _symbols(self) -> Line:
        """Without an interval, repairs also take packets of their own, which a mean by packet would hide."""
        stats, probe = self._sender.stats, self.probe
        if probe.config.interval:
            return widgets.symbols(symbols.sent(stats), stats.packets, probe.mean_loss)
        return widgets.symbols(symbols.sent(stats), sum(probe.story.counts), probe.mean_loss, "message")

    def _congestion(self) -> list[Line]:
        """Nothing before feedback has come, nor where an interval or a radio sets the pace."""
        stats = self._sender.stats
        if stats.queueing_delay is None:
            return []
        return [
            widgets.link_rate(stats.link_rate),
            widgets.queueing(stats.queueing_delay, "added to the latest round trip"),
        ]

    def frame(self, width: int, height: int) -> list[Line]:
        stats, probe = self._sender.stats, self.probe
        story, config, loss = probe.story, probe.config, probe.loss
        ended = stats.confirmed + stats.unconfirmed
        top = [
            widgets.title("alc send", f"{config.scheme}, {widgets.describe(config)}", self.age(), width),
            labelled("messages", strip(story.fates, width - LABEL - 1)),
            labelled("", legend(self._counts(), ("confirmed", "", "pending", "unconfirmed"))),
            heading("Packets", width),
        ]
        loss_note = "no feedback has told yet" if loss is None else "receiver's estimate, which starts at 30%"
        bottom = [
            heading("Link", width),
            gauge("link loss", loss or 0, loss is not None, "red", loss_note),
            gauge("DFR at most", stats.unconfirmed, ended, "red", "unconfirmed; those may have arrived"),
            *self._congestion(),
            widgets.delay(story.delays, "until confirmed"),
            self._symbols(),
            widgets.airtime(
                budget_of(self._sender), stats.airtime, stats.bytes_sent, stats.packets, self._hold()
            ),
            *widgets.dropped(stats.dropped),
            *widgets.glossary(story),
        ]
        return top + widgets.packets(story, width, height - len(top + bottom), decoded=False) + bottom

    def status(self) -> list[str]:
        confirmed, _, pending, unconfirmed = self._counts()
        text = f"{confirmed} confirmed, {pending} pending, {unconfirmed} unconfirmed"
        loss = "" if self.probe.loss is None else f"link loss about {self.probe.loss:.0%}"
        link_rate = self._sender.stats.link_rate
        rate = "" if link_rate is None else f"link rate about {format_data_rate(link_rate)}"
        return ["; ".join(filter(None, [text, loss, rate, self._hold()]))]


class ReceiverView(View):
    def __init__(self, receiver: Receiver, output: Forwarder | Spool | None = None) -> None:
        super().__init__()
        self._receiver, self._output = receiver, output
        self.probe = ReceiverProbe(receiver)

    async def refresh(self) -> None:
        await self.probe.refresh()

    def _loss(self) -> tuple[int, int, str]:
        stats, followed = self._receiver.stats, self.probe.followed
        if followed and stats.senders == 1:
            lost, packets = followed.story.lost, followed.story.packets
            return lost, packets, f"{lost:,} of {packets:,} packets never came"
        ended = stats.delivered + stats.expired
        return stats.recovered + stats.expired, ended, "of messages missed their first packet"

    def frame(self, width: int, height: int) -> list[Line]:
        stats, followed = self._receiver.stats, self.probe.followed
        detail = f"{self._receiver.url}, {stats.senders:,} sender{'s' * (stats.senders != 1)}"
        top = [widgets.title("alc receive", detail.lstrip(", "), self.age(), width)]
        link, news = self._link(width), self._news()
        if followed is None:
            waiting: list[Line] = [[], [(" Waiting for the first packet…", "dim")]]
            return top + waiting + [[]] * (height - len(top + waiting + link + news)) + link + news

        if stats.senders == 1:
            top += self._messages(followed, width)
        else:  # the table takes what room it needs, and then the other parts follow if they fit
            top += self.probe.fleet.table("Senders", width, height - len(top + news))
            if height < len(top + link + news):
                return top + news
        story, identity = followed.story, self.probe.identify(followed.run)
        bottom = link + news + widgets.glossary(story)
        room = height - len(top + bottom) - 1
        if stats.senders > 1 and room < _FEWEST_PACKETS:
            return top + link + news
        whose = f"of sender {identity.name} {printable(identity.address) * (stats.senders > 1)}".strip()
        return [*top, heading("Packets", width, whose), *widgets.packets(story, width, room), *bottom]

    def _messages(self, followed: Followed, width: int) -> list[Line]:
        """Of the only sender."""
        stats, story, peer = self._receiver.stats, followed.story, self.probe.followed_peer
        counts = [
            stats.delivered - stats.recovered,
            stats.recovered,
            story.counts[Fate.PENDING],
            stats.expired,
        ]
        marks = strip(story.fates, width - LABEL - 1)
        if peer and not peer.is_heard:
            marks = [(f"SILENT for {self.probe.fleet.silence_of(peer)}", "bold red")]
        return [labelled("messages", marks), labelled("", legend(counts)), widgets.rescue(story)]

    def _link(self, width: int) -> list[Line]:
        receiver, stats, followed = self._receiver, self._receiver.stats, self.probe.followed
        lost, packets, loss_note = self._loss()
        whose = "spent recovering"
        if followed and stats.senders > 1:
            whose = f"of sender {self.probe.identify(followed.run).name}"
        held = f"{stats.feedback_held:,} answers held" if stats.feedback_held else ""
        return [
            heading("Link", width),
            gauge("link loss", lost, packets, "red", loss_note),
            widgets.dfr(stats.expired, stats.delivered + stats.expired),
            widgets.delay(followed.story.delays if followed else (), whose),
            widgets.airtime(
                budget_of(receiver),
                stats.airtime,
                stats.bytes_sent,
                stats.feedback_frames,
                held,
                "feedback frame",
            ),
        ]

    def _news(self) -> list[Line]:
        output = [labelled("output", [backlog_of(self._output)])] if self._output else []
        return output + widgets.dropped(self._receiver.stats.dropped)

    def status(self) -> list[str]:
        stats, (lost, packets, _) = self._receiver.stats, self._loss()
        text = (
            f"{stats.delivered - stats.recovered} arrived, {stats.recovered} recovered, "
            f"{stats.expired} failed; link loss {share(lost, packets)}, "
            f"DFR {share(stats.expired, stats.delivered + stats.expired)}; senders: {stats.senders}"
        )
        backlog = backlog_of(self._output)[0] if self._output else ""
        return ["; ".join(filter(None, [text, self.probe.fleet.attention, backlog]))]


def backlog_of(output: Forwarder | Spool) -> tuple[str, str]:
    """What becomes of delivered messages, and a style for it. The worst news comes first."""
    spool = output.spool if isinstance(output, Forwarder) else output
    troubles = ["SPOOL FULL: nothing is confirmed"] if spool and spool.is_full else []
    counts = [f"{spool.stored:,} in the spool"] if spool else []
    if isinstance(output, Forwarder):
        if not output.connected:
            troubles.append(f"{output.publisher.peer} away")
        if output.refused:
            troubles.append(f"{output.refused:,} refused")
        if not spool:
            counts.append(f"{output.pending:,} waiting")
        counts.append(f"{output.published:,} published")
    return "; ".join(troubles + counts), "yellow" if troubles else ""


class ProxyView(View):
    """The proxy does not read datagrams, so it shows only their sizes, first bytes and fates."""

    def __init__(self, proxy: Proxy) -> None:
        super().__init__()
        self._proxy = proxy
        self._fates: tuple[deque[Fate], ...] = deque(maxlen=STRIP), deque(maxlen=STRIP)
        self._recent: deque[tuple[bytes, int, bool, bool]] = deque(maxlen=ROWS)
        self._not_passed = [0, 0]  # forward and back; the stats do not tell which way a drop was going
        self._bottleneck = _describe_bottleneck(proxy.config)

    def observe(self, datagram: bytes, is_feedback: bool, lost: bool) -> None:
        self._fates[is_feedback].append(Fate.FAILED if lost else Fate.ARRIVED)
        self._not_passed[is_feedback] += lost
        self._recent.append((datagram[:PREVIEW], len(datagram), is_feedback, lost))

    def frame(self, width: int, height: int) -> list[Line]:
        stats, config = self._proxy.stats, self._proxy.config
        detail = f"{self._proxy.url}, {_describe_losses(config)}"
        can_drop = config.rate or config.outage or config.max_datagram
        names = "passed", "", "", "lost or dropped" if can_drop else "lost"
        ways = [
            ("forward", "link loss", stats.forwarded, stats.lost),
            ("back", "loss back", stats.feedback_forwarded, stats.feedback_lost),
        ]
        top, bottom = [widgets.title("alc proxy", detail, self.age(), width)], [heading("Link", width)]
        for (way, label, passed, lost), fates, not_passed in zip(
            ways, self._fates, self._not_passed, strict=True
        ):
            top.append(labelled(way, strip(fates, width - LABEL - 1)))
            top.append(labelled("", legend([passed, 0, 0, not_passed], names)))
            bottom.append(
                gauge(label, lost, lost + passed, "red", f"{lost:,} of {lost + passed:,} datagrams")
            )
        top += [heading("Datagrams", width), [(f" {'way':<{LABEL - 1}}bytes  fate    begins with", "dim")]]
        added = (
            f"{format_duration(config.delay)} each way, jitter {format_duration(config.jitter)}; "
            f"{stats.duplicated:,} duplicated, {stats.reordered:,} reordered"
        )
        if self._bottleneck:
            bottom += [
                labelled("bottleneck", [(self._bottleneck, "")]),
                widgets.queueing(stats.max_queueing_delay, "the longest wait so far"),
            ]
        bottom += [
            labelled("delay", [(added, "")]),
            labelled("senders", [(f"{stats.senders_served:,} so far", "")]),
            *widgets.dropped(stats.dropped),
        ]
        room = height - len(top + bottom)
        rows = [_datagram_row(*each) for each in list(self._recent)[-room:]] if room > 0 else []
        return top + rows + [[]] * (room - len(rows)) + bottom

    def status(self) -> list[str]:
        stats = self._proxy.stats
        loss = share(stats.lost, stats.lost + stats.forwarded)
        parts = [
            f"{stats.forwarded} forwarded, {stats.lost} lost (link loss {loss})",
            f"{stats.feedback_forwarded} passed back, {stats.feedback_lost} lost",
        ]
        if stats.max_queueing_delay:
            parts.append(f"queueing delay up to {format_duration(stats.max_queueing_delay)}")
        if stats.dropped:
            parts.append(f"{sum(stats.dropped.values())} dropped")
        return ["; ".join(parts)]


def _describe_losses(config: ProxyConfig) -> str:
    channel = config.channel if config.loss is None else f"bernoulli:{config.loss:g}"
    back = f", back {config.feedback_channel}" if config.feedback_channel else ""
    return f"{channel}{back}, FRP {config.frp:g}"


def _describe_bottleneck(config: ProxyConfig) -> str | None:
    """The queue comes first, so that a long schedule of rates or a file's name cannot push it out of view."""
    if config.rate is None:
        return None
    queue = config.queue
    if queue is None:
        with suppress(ConfigError):  # a trace that came through a pipe cannot be read again
            queue = format_duration(parse_queue(None, parse_capacity(config.rate)))
    return printable(f"queue {queue or 'of the default length'}, rate {config.rate}")


def _datagram_row(start: bytes, size: int, is_feedback: bool, lost: bool) -> Line:
    fate = ("LOST    ", COLOURS[Fate.FAILED]) if lost else ("passed  ", COLOURS[Fate.ARRIVED])
    is_text = start.isascii() and start.rstrip().decode().isprintable()
    content = preview(start) if is_text else start.hex(" ")
    return labelled("back" if is_feedback else "forward", [(f"{size:>5}  ", ""), fate, (content, "dim")])
