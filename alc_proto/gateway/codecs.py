"""The user's payload codecs, and which of them decodes a device's readings."""

import logging
import os
import time
from collections.abc import Iterable
from datetime import UTC, datetime
from pathlib import Path

from alc_proto.core.events import Message
from alc_proto.core.notices import Notices
from alc_proto.errors import ConfigError
from alc_proto.gateway.uplink_event import UplinkEvent
from alc_proto.javascript.codec import CodecError, Decoded, PayloadCodec

_FOR_THE_REST = ""  # the name of a codec that was given none

_log = logging.getLogger(__name__)


class Codecs:
    """Each is given as `[NAME=]FILE`. Names are compared without regard to case."""

    def __init__(self, given: Iterable[str]) -> None:
        self._files: dict[str, Path] = {}
        for text in given:
            name, file = split_codec(text)
            if not file:
                raise ConfigError(f"the codec {text!r} has no file: write FILE.js or NAME=FILE.js")
            if name.casefold() in self._files:
                which = f"are named {name!r}" if name else "have no name"
                raise ConfigError(f"two codecs {which}: give each its own, as in PROFILE=FILE.js")
            self._files[name.casefold()] = Path(os.path.expanduser(file))
        self._loaded = {file: PayloadCodec(file) for file in dict.fromkeys(self._files.values())}
        self._unserved: set[str] = set()
        self._notices = Notices({})

    def __bool__(self) -> bool:
        return bool(self._files)

    def choose(self, message: Message, event: UplinkEvent | None) -> Path | None:
        """The file of the codec with the most specific name."""
        names = [message.dev_eui]
        if event is not None:
            names += [event.device_name, *event.profile_names, *event.application_names]
        for name in [*filter(None, names), _FOR_THE_REST]:
            if file := self._files.get(name.casefold()):
                return file
        if self._files and event is not None:
            self._warn_of_no_codec(event)
        return None

    def decode(self, file: Path, message: Message, event: UplinkEvent | None) -> Decoded | None:
        """None if the codec fails, or the reading's port is not known."""
        if (fport := event.fport if event else message.fport) is None:
            return None
        try:
            return self._loaded[file].decode(message.data, fport, message.taken_at or datetime.now(UTC))
        except CodecError as error:
            if self._notices.due(str(file), time.monotonic()):
                name = f" ({event.device_name!r})" if event and event.device_name else ""
                _log.warning(
                    "a reading of device %s%s goes without decoded values: %s", message.dev_eui, name, error
                )
            return None

    def _warn_of_no_codec(self, event: UplinkEvent) -> None:
        kind = "profile" if event.profile_names else "application"
        name = next(iter(event.profile_names + event.application_names), "")
        if (group := f"{kind} {name!r}") not in self._unserved:
            self._unserved.add(group)
            _log.warning("no codec serves the %s: to decode its readings, add one as NAME=FILE.js", group)


def split_codec(text: str) -> tuple[str, str]:
    """The name, which may be empty, and the file. So `=FILE` gives a file whose path has an equals sign."""
    name, has_name, file = text.partition("=")
    return (name, file) if has_name else (_FOR_THE_REST, text)
