"""The records profile's steps for an uplink, in order."""

import math
from collections import OrderedDict, deque
from datetime import UTC, datetime

from alc_proto.core.events import Message
from alc_proto.core.lane.delivery import DeliveryQueue
from alc_proto.core.lorawan.device import EndDevice
from alc_proto.core.lorawan.events import Downlink, Uplink
from alc_proto.core.lorawan.port import Answer
from alc_proto.core.notices import log
from alc_proto.core.records.requests import Need
from alc_proto.core.records.run import Delivery, Run
from alc_proto.core.records.stream import Heard, RecordStream
from alc_proto.core.stats import ReceiverStats
from alc_proto.errors import FrameError
from alc_proto.wire.records import build_request, parse_frame

# A downlink goes at about its uplink's data rate, so it is no longer than that uplink. Every data rate
# carries the shorter of these sizes, and the longer leaves room for a MAC command in most bands.
_SHORTEST_LIMIT, _LONGEST_LIMIT = 11, 46
_MOST_UNCONFIRMED = 1 << 17  # Beyond this many, the oldest passes for confirmed.
_REQUEST_LIFETIME = 86400.0
_MOST_NAMED = 5  # The log names no more devices that send frames of another kind.
_INTERVAL = 60.0  # A device's interval is not known, and `Frames` needs only a short one.


class RecordsPort:
    """Records have no settings, so one serves every FPort that carries them."""

    def __init__(self, queue: DeliveryQueue, answers: deque[Answer], stats: ReceiverStats) -> None:
        self.knows_since = -math.inf
        """Nothing is known of what was delivered before this time, by the receiver's clock."""
        self.milestones = 0
        """The readings that a state file may have as delivered. One that it forgets is delivered twice."""
        self._queue, self._answers, self._stats = queue, answers, stats
        self._unconfirmed: OrderedDict[int, tuple[Message, Run, int]] = OrderedDict()  # by identity
        self._foreign_devices = 0

    def confirm(self, message: Message) -> bool:
        """Until then a state file has it as lacking. Return whether it is a record that was not confirmed."""
        if known := self._unconfirmed.pop(id(message), None):
            _, run, number = known
            run.unconfirmed.discard(number)
            self.milestones += 1
        return known is not None

    def is_newest(self, device: EndDevice, uplink: Uplink, payload: bytes) -> bool:
        """Once a counter has stood still or gone back, the time decides."""
        frames, history = device.frames, device.frames.history
        has_reset = uplink.session == frames.session and (
            history.reset_at is not None or history.highest[uplink.session] == uplink.counter
        )
        return frames.is_newest(uplink, payload, _INTERVAL) or (has_reset and uplink.time > frames.heard_at)

    def take(
        self, device: EndDevice, uplink: Uplink, payload: bytes, is_newest: bool, may_answer: bool, now: float
    ) -> bool:
        stream, is_answered = device.records, False
        try:
            frame = parse_frame(payload)
        except FrameError:
            if not stream.was_foreign:
                self._warn_of_foreign(device)
            stream.sent_foreign()
            raise
        for run, heard in stream.place(Heard(frame, uplink, is_newest)):
            self._take(stream, run, heard, now)
            if heard.frame is frame:
                self._stats.bytes_received += len(payload)
                if is_newest and run is stream.runs[-1]:
                    is_answered = self._answer(device, run, heard, len(payload), may_answer)
        return is_answered

    def _warn_of_foreign(self, device: EndDevice) -> None:
        self._foreign_devices += 1
        if self._foreign_devices <= _MOST_NAMED:
            log.warning(
                "%s sends frames on our FPort that are not records, so they give no reading. If it has "
                "the compact profile, give its symbol size; if it has other firmware, use another FPort",
                device,
            )
        elif self._foreign_devices == _MOST_NAMED + 1:
            log.warning("more devices send frames that are not records: 'alc status' lists them all")

    def _take(self, stream: RecordStream, run: Run, heard: Heard, now: float) -> None:
        is_ahead = run.unwrap(heard.frame.number) >= run.saved.end
        self._stats.packets += 1
        try:
            if heard.is_newest and is_ahead:
                run.lost += stream.make_present(run)
            for delivery in run.take(heard.frame, heard.uplink.time, now - self.knows_since):
                self._deliver(run, delivery, heard.uplink)
        finally:
            self._stats.expired += run.lost
            run.lost = 0

    def _deliver(self, run: Run, delivery: Delivery, carrier: Uplink) -> None:
        number, record, time, is_recovered = delivery
        name = int(carrier.device, 16), run.saved.id, number - run.saved.start
        when = datetime.fromtimestamp(time.seconds, UTC), time.is_estimated
        message = Message(
            record.data, *name, is_recovered, carrier.device, *when, fport=record.fport, event=carrier.event
        )
        self._queue.put(message, number, None)
        if self._queue.confirmations is None:
            self.milestones += 1
            return
        run.unconfirmed.add(number)
        self._unconfirmed[id(message)] = message, run, number
        if len(self._unconfirmed) > _MOST_UNCONFIRMED:
            self.confirm(next(iter(self._unconfirmed.values()))[0])

    def _answer(self, device: EndDevice, run: Run, heard: Heard, size: int, may_answer: bool) -> bool:
        uplink, requests = heard.uplink, run.saved.requests
        device.downlinks.earn(1, uplink.time)
        need = requests.need(heard.frame, run.needs_backfill)
        if not may_answer or need is Need.NONE:
            return False
        if (item := device.downlinks.request(uplink.time, need is Need.URGENT)) is None:
            return False
        request = run.request()
        payload = build_request(request, min(max(size, _SHORTEST_LIMIT), _LONGEST_LIMIT))
        self._answers.append(
            (payload, Downlink(device.eui, item, uplink.fport, uplink.time + _REQUEST_LIFETIME))
        )
        requests.sent(request)
        return True
