"""Publishes messages to an MQTT broker, and finds out which of them it refuses."""

import asyncio
import logging
from contextlib import closing

from alc_proto.aio.clock import clock
from alc_proto.core.notices import Notices
from alc_proto.gateway.mqtt_schedule import Entry, Schedule
from alc_proto.gateway.mqtt_topic import Topics
from alc_proto.gateway.mqtt_url import Destination
from alc_proto.gateway.publisher import Buffer, describe_message
from alc_proto.mqtt import reasons
from alc_proto.mqtt.connection import Connection
from alc_proto.mqtt.failures import DisconnectedError
from alc_proto.mqtt.session import Session, log_in
from alc_proto.threads import in_background

_FIRST_PAUSE, _LONGEST_PAUSE = 0.1, 2.0  # seconds, after an answer that may be different later
_FAILURES_WORTH_A_LINE = 4
_MALFORMED_REFUSAL = (
    "its answer is not valid MQTT, which is how mosquitto says 'packet too large' under message_size_limit"
)

_log = logging.getLogger(__name__)


class MqttPublisher(Connection):
    """A Publisher that connects again whenever the broker is lost."""

    protocol, peer = "mqtt", "broker"

    def __init__(self, broker: Destination, buffer: Buffer) -> None:
        super().__init__(broker, _log)
        self._topics = Topics(broker.topic, buffer.renderer.form)
        self.name = str(broker)
        self.target = f"{broker}/{self._topics.template}"
        self.limit = broker.buffer
        self.needs_event = self._topics.needs_event
        self._ping_topic = broker.topic
        self.buffer = buffer
        self._schedule = Schedule()
        self._notices = Notices({})
        self._has_work = asyncio.Event()
        self._spoke_version_5 = False
        self._weakness: str | None = None
        self._largest_published = 0  # bytes of payload
        self._pause = 0.0
        self._is_held = False  # until what is in flight is answered, and `_pause` has passed
        self._ending = ""
        self._was_ending_expected = False

    async def drain(self, seconds: float) -> None:
        await self._while_running(self.buffer.until_below(1), seconds)

    async def _attend(self) -> None:
        try:
            client = await log_in(self.broker, spoke_version_5=self._spoke_version_5)
        except OSError:
            self._schedule.unreachable()
            raise
        with closing(client):
            session = Session(client, self._read_answer, ping_topic=self._ping_topic)
            self._spoke_version_5 = client.is_version_5
            self._note_connected()
            self._warn_of_weakness(session)
            try:
                async with in_background(self._take(), self._publish(session), session.watch()):
                    await session.read()
            except DisconnectedError as ending:
                self._read_ending(ending)
                raise

    def _warn_of_weakness(self, session: Session[Entry]) -> None:
        weakness = None
        if not (self._spoke_version_5 and session.qos):
            weakness = "allows only QoS 0" if self._spoke_version_5 else "speaks only MQTT 3.1.1"
        if weakness and weakness != self._weakness:
            _log.warning("%s %s, so it may discard a message without saying so", self.broker, weakness)
        self._weakness = weakness

    async def _take(self) -> None:
        while True:
            message, payload = await self.buffer.take()
            self._schedule.add(Entry(message, self._topics.of(message), payload))
            self._has_work.set()

    async def _publish(self, session: Session[Entry]) -> None:
        self._schedule.connected(clock())
        while True:
            if self._is_held and not self._schedule.in_flight:
                await self._hold()
            self._has_work.clear()
            if not self._is_held:
                self._fill_window(session)
            await self._has_work.wait()

    def _fill_window(self, session: Session[Entry]) -> None:
        now = clock()
        window = 1 if self._pause else session.window
        while (entry := self._schedule.take(window, now)) is not None:
            if (size := session.packet_size(entry.topic, entry.payload)) > session.largest_packet:
                self._schedule.remove(entry)
                self._condemn(
                    entry, f"its packet has {size} bytes, and the limit is {session.largest_packet}"
                )
            else:
                session.publish(entry.topic, entry.payload, entry)
        session.flush()

    async def _hold(self) -> None:
        is_due = self._schedule.is_on_trial or not self._pause
        self._pause = _FIRST_PAUSE if is_due else min(2 * self._pause, _LONGEST_PAUSE)
        await asyncio.sleep(self._pause)
        self._is_held = False
        self._schedule.connected(clock())

    def _read_answer(self, entry: Entry, code: int) -> None:
        now = clock()
        self._has_work.set()
        if code < reasons.FIRST_FAILURE:
            self._schedule.acknowledged(entry, now)
            self._largest_published = max(self._largest_published, len(entry.payload))
            self._note_progress()
            self._pause = 0.0
            self.buffer.acknowledge(entry.message)
        elif code in reasons.ABOUT_THE_MESSAGE or code == reasons.NOT_AUTHORISED:
            self._schedule.remove(entry)
            self._condemn(entry, reasons.in_words(code))
        elif code in reasons.PASSING:
            self._is_held = True
            self._schedule.postpone(entry)
            if self._notices.due("passing", now):
                _log.warning("%s says %r: trying again, slowly", self.broker, reasons.in_words(code))
        else:
            self._is_held = True
            self._blame([entry], f"answered {reasons.in_words(code)!r}")

    def _read_ending(self, ending: DisconnectedError) -> None:
        self._ending, code = str(ending), ending.code
        unanswered = list(self._schedule.in_flight)
        may_be_too_large = any(len(entry.payload) > self._largest_published for entry in unanswered)
        if ending.is_malformed and self._spoke_version_5 and may_be_too_large:
            self._read_malformed_answer(unanswered)
            return
        if code in reasons.PASSING:
            for entry in unanswered:
                self._schedule.postpone(entry)
        elif code in reasons.ABOUT_THE_MESSAGE and len(unanswered) == 1:
            self._schedule.remove(unanswered[0])
            self._condemn(unanswered[0], reasons.in_words(code))
        elif unanswered:
            self._blame(unanswered, self._ending)
        is_under_study = self._schedule.is_on_trial or self._schedule.failures_in_a_row > 1
        self._was_ending_expected = any(is_under_study or entry.failures > 1 for entry in unanswered)

    def _read_malformed_answer(self, unanswered: list[Entry]) -> None:
        """mosquitto refuses a large message with a reason code that no PUBACK may have, and paho stops there.

        The broker is well, so it is tried again at once. A message that gets such an answer again, this time
        alone, is refused.
        """
        if len(unanswered) == 1 and (unanswered[0].breaks or unanswered[0].failures):
            self._schedule.remove(unanswered[0])
            self._condemn(unanswered[0], _MALFORMED_REFUSAL)
        else:
            self._blame(unanswered, self._ending)
        self._was_ending_expected = True
        self._note_progress(retry_delay=0.0)

    def _blame(self, entries: list[Entry], deed: str) -> None:
        """The broker did `deed` with these in flight, perhaps because of one of them."""
        schedule = self._schedule
        if (entry := schedule.failed(entries, clock())) is not None:
            self._condemn(entry, f"it {deed} all {entry.failures} times, though it takes other messages")
        elif schedule.is_on_trial:
            self._note_progress()
        elif schedule.failures_in_a_row >= _FAILURES_WORTH_A_LINE and self._notices.due("stuck", clock()):
            _log.warning(
                "%s %s at each of the last %d publications, lately at %s. Nothing is set aside until it "
                "takes another: check its log, its size limit, and that this user may publish to %s",
                *(self.broker, deed, schedule.failures_in_a_row, _name(entries[0]), self._topics.template),
            )

    def _condemn(self, entry: Entry, why: str) -> None:
        self._note_progress()
        self.buffer.refuse(entry.message, f"{self.broker} refuses {_name(entry)}: {why}")

    def _report_loss(self) -> None:
        if not self._was_ending_expected:  # while a culprit is sought, the verdict says more
            self._warn_of_absence(f"lost {self.broker}: it {self._ending}; messages wait until it is back")

    def _report_return(self) -> None:
        _log.warning("%s is back: %d messages wait for it", self.broker, len(self.buffer))


def _name(entry: Entry) -> str:
    return describe_message(entry.message, entry.topic)
