"""What `--dashboard` shows at either end of a tunnel."""

from collections.abc import Iterator

from alc_proto.aio.connection import Connection, connection_core
from alc_proto.cli.dashboard import widgets
from alc_proto.cli.dashboard.fleet import Fleet, Identity, Peer, Reading
from alc_proto.cli.dashboard.lines import Line, fit
from alc_proto.cli.dashboard.probes import budget_of
from alc_proto.cli.dashboard.screen import View
from alc_proto.cli.plumbing.summary import counted
from alc_proto.config import ConnectionConfig
from alc_proto.core.notices import describe_peer
from alc_proto.core.stats import total_of
from alc_proto.gateway.tunnel.end import AnyEnd
from alc_proto.gateway.tunnel.serving import ServingEnd
from alc_proto.units import format_data_rate, format_duration

_KEEPALIVE = ConnectionConfig.model_fields["keepalive"].default
_LANES_HEADER = " priority deadline delivered recovered   lost      sent unconfirmed"


class TunnelView(View):
    free_rows = 3

    def __init__(self, end: AnyEnd) -> None:
        super().__init__()
        self._end = end
        self._is_serving = isinstance(end, ServingEnd)
        self.fleet = Fleet(lambda: end.connections, self._identify, _read)

    def _identify(self, connection: Connection) -> Identity:
        if not self._is_serving:
            return Identity(0, "server", "")
        peer_id, address = connection.peer_id or 0, connection_core(connection).session.address
        return Identity(peer_id, str(peer_id), "" if address is None else describe_peer(address))

    async def refresh(self) -> None:
        await self.fleet.refresh()

    def frame(self, width: int, height: int) -> list[Line]:
        end, peers = self._end, self.fleet.peers
        command = "alc tunnel serve" if self._is_serving else "alc tunnel dial"
        top = [widgets.title(command, f"{end.url}, {self._numbers()}".lstrip(", "), self.age(), width)]
        bottom = widgets.dropped(end.dropped)
        if budget := budget_of(end.endpoint):
            bottom.append(widgets.airtime(budget, 0.0, 0, 0))
        if not peers:
            waiting = "Waiting for a dialling end…" if self._is_serving else "Dialling again…"
            return [*top, [], [(f" {waiting}", "dim")], *bottom]
        lanes = list(self._lanes(peers[0], width))[: max(height // 2, 3)]
        table = self.fleet.table("Peers", width, height - len(top + lanes + bottom), has_unconfirmed=True)
        return top + table + lanes + bottom

    def _numbers(self) -> str:
        peers = f"{counted(len(self.fleet.peers), 'peer')}, " * self._is_serving
        return peers + counted(len(self._end.clients), "client")

    def _lanes(self, peer: Peer[Connection], width: int) -> Iterator[Line]:
        stats, ports = peer.source.stats, self._end.ports
        room = max(width - len(_LANES_HEADER) - 2, 8)
        room = min(room, max(len(each) for each in ["lane", *[port.name for port in ports]]))
        about = [f"of peer {peer.identity.name} {peer.identity.address}".strip()] * self._is_serving
        if stats.rtt is not None:
            about.append(f"round trip {widgets.rounded(stats.rtt)}")
        if stats.link_rate is not None:
            about.append(f"link {format_data_rate(stats.link_rate)}")
        yield widgets.heading("Lanes", width, ", ".join(about))
        yield [(f" {fit('lane', room)}{_LANES_HEADER}", "dim")]
        declared = connection_core(peer.source).peer_lanes()
        for port in ports:
            if settings := declared.get(port.lane_name) if self._is_serving else port.lane:
                lane, deadline = stats.lanes[port.lane_name], format_duration(settings.deadline or 0)
                received = f"{lane.delivered:>10,}{lane.recovered:>10,}{lane.lost:>7,}"
                sent = f"{lane.accepted:>10,}{lane.unconfirmed:>12,}"
                yield [(f" {fit(port.name, room)}{settings.priority:>9}{deadline:>9}{received}{sent}", "")]

    def status(self) -> list[str]:
        total = total_of(self._end.stats.lanes.values())
        parts = [
            f"{total.delivered} delivered, {total.recovered} of them recovered, {total.lost} lost",
            f"{total.accepted} sent, {total.unconfirmed} unconfirmed",
            self._numbers(),
            self.fleet.attention,
        ]
        return ["; ".join(filter(None, parts))]


def _read(connection: Connection, now: float) -> Reading:
    core, stats = connection_core(connection), connection.stats
    total = total_of(stats.lanes.values())
    return Reading(
        heard_at=core.heard_at if stats.packets_received else None,
        expected_gap=_KEEPALIVE,
        packets=stats.packets_received + stats.packets_missed,
        missed=stats.packets_missed,
        delivered=total.delivered,
        recovered=total.recovered,
        lost=total.lost,
        unconfirmed=total.unconfirmed,
        is_unanswered=core.is_unanswered(now),
    )
