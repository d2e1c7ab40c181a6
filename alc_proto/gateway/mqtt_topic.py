"""The topic that each message is published to."""

import logging
import re

from alc_proto.core.events import Message
from alc_proto.gateway.formats import Format
from alc_proto.gateway.uplink_event import event_of
from alc_proto.mqtt.url import url_error

_PLACEHOLDERS = ("{application}", "{device}", "{dev_eui}")
_IN_BRACES = re.compile(r"\{[^{}/]*\}?|\}")
_UNSAFE = re.compile(r"[^A-Za-z0-9@._-]")  # Neither server allows another character in an id.
_LONGEST_VALUE = 100
_UNKNOWN = "unknown"

_log = logging.getLogger(__name__)


def has_placeholders(topic: str) -> bool:
    return any(placeholder in topic for placeholder in _PLACEHOLDERS)


class Topics:
    """A topic with placeholders is used whole. Any other is a prefix."""

    def __init__(self, topic: str, form: Format) -> None:
        is_whole = has_placeholders(topic)
        self._prefix = None if is_whole or form is Format.EVENT else f"{topic}/"
        ending = "/{application}/{device}" if form is Format.EVENT else "/SENDER_ID"
        self.template = topic if is_whole else topic + ending
        self.needs_event = "{application}" in self.template or "{device}" in self.template

        if unknown := [found for found in _IN_BRACES.findall(topic) if found not in _PLACEHOLDERS]:
            problem = f"{unknown[0]} in the topic is not one of the placeholders {', '.join(_PLACEHOLDERS)}"
            if self._prefix is None:
                raise url_error(problem)
            _log.warning("%s, so it is published as it is", problem)  # Earlier releases allow such a topic.

    def of(self, message: Message) -> str:
        """Without an event, the device is its DevEUI. Outside LoRaWAN, both are the sender's id."""
        sender = message.dev_eui or str(message.sender_id)
        if self._prefix is not None:
            return self._prefix + sender
        event = event_of(message) if self.needs_event else None
        application, device = (event.application, event.device) if event else ("", "")
        topic = self.template.replace("{dev_eui}", sender).replace(
            "{application}", _level(application or _UNKNOWN)
        )
        return topic.replace("{device}", _level(device or sender))


def _level(value: str) -> str:
    """No value can add a level or a wildcard."""
    return _UNSAFE.sub("_", value[:_LONGEST_VALUE])
