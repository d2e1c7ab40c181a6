"""What all the connections of one endpoint share, resolved once from its configuration."""

import math
from random import Random

from alc_proto.config import DEFAULT_LANE, ConnectionConfig, Lane
from alc_proto.core.connection.budget import Account, RadioLimit, RateLimit
from alc_proto.core.connection.inbox import Reassembly
from alc_proto.core.connection.outgoing import LanePlan
from alc_proto.core.notices import Notices
from alc_proto.core.path.channel_access import ChannelAccess
from alc_proto.core.path.congestion import CongestionController, WindowController
from alc_proto.core.path.send_path import SendPath
from alc_proto.core.path.transmitter import Transmitter, transmitter_for
from alc_proto.core.saved import SavedState
from alc_proto.core.stats import SenderStats
from alc_proto.errors import ConfigError
from alc_proto.wire.v2.datagrams import Envelope, Header
from alc_proto.wire.v2.frames import SymbolsFormat


def _envelope_for(config: ConnectionConfig, is_server: bool) -> Envelope:
    if config.key_file is not None:
        raise ConfigError("a core reads no files: give it the key in place of key_file")
    keys = {
        peer_id: key.get_secret_value()
        for peer_id, key in config.peer_keys.items()
        if is_server or peer_id == config.id
    }
    if config.peer_keys and not (keys or config.key):
        raise ConfigError(
            f"there is no key for id {config.id}: give an id that has one, such as {min(config.peer_keys)}"
        )
    return Envelope(is_server, config.key.get_secret_value() if config.key else None, keys, config.tag_size)


class Resources:
    def __init__(
        self, config: ConnectionConfig, is_server: bool, now: float, saved: SavedState | None, rng: Random
    ) -> None:
        self.config = config
        self.dropped: dict[str, int] = {}
        self.notices = Notices(self.dropped)
        self.reassembly = Reassembly(config.max_message)
        lanes = {DEFAULT_LANE: Lane(reliable=True, ordered=True)} | config.lanes
        self.lanes = {
            name: LanePlan.of(index, name, lane) for index, (name, lane) in enumerate(lanes.items())
        }
        self._shares: dict[Account, float] = {
            plan.id: plan.options.reserve for plan in self.lanes.values() if plan.options.reserve
        }
        self._shares[None] = 1 - sum(self._shares.values())
        self.transmitter = transmitter_for(config, now, saved, slotted=False)
        is_free = self.transmitter.is_free
        self.radio = None if is_free else RadioLimit(config, self.transmitter, self._shares, rng, now)
        self.largest = self.radio.largest if self.radio else config.mtu
        """The most bytes in a datagram."""
        self.keepalive, self.idle_timeout = config.keepalive, config.idle_timeout
        if bucket := self.transmitter.bucket:  # a server's one allowance has to answer all of its peers
            if "keepalive" not in config.model_fields_set:
                self.keepalive = math.inf
            if "idle_timeout" not in config.model_fields_set:
                self.idle_timeout = max(config.idle_timeout, 2 * bucket.period)
        self.envelope = _envelope_for(config, is_server)
        self.format = SymbolsFormat(self.envelope.overhead(Header(False, config.id, 0, 0)))
        self._check_size(self.envelope.overhead(Header(True, config.id, 0, 2**28, 0 if is_server else None)))
        # The scheduler keeps to the radio's limits, so each path sees a link that is always free.
        self._free_link = Transmitter(), ChannelAccess()
        used = config.lanes or lanes
        self._deadline = min(self.lanes[name].settings.deadline for name in used)

    def _check_size(self, overhead: int) -> None:
        least = overhead + max(plan.least_room() for plan in self.lanes.values())
        if self.largest < least:
            mtu = self.config.mtu
            why = f"the MTU is {mtu}" if mtu < least else self.transmitter.obstacle(least)
            raise ConfigError(
                f"a connection with these lanes needs datagrams of {least} bytes, but "
                f"{why or 'the reserves leave too little airtime for one'}"
            )

    def new_path(self, counters: SenderStats) -> SendPath:
        """A radio sets its own pace, so there the controller sets no limit."""
        congestion = CongestionController() if self.radio else WindowController(self._deadline)
        path = SendPath(self._deadline, congestion, *self._free_link, counters, self.notices)
        if self.radio:
            path.rtt.measure(self.radio.round_trip())
        return path

    def new_rate_limit(self, now: float) -> RateLimit | None:
        rate = self.config.rate
        return None if rate is None else RateLimit(rate, self.largest, self._shares, now)
