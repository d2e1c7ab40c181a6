"""The user's payload codecs, and which of them decodes a device's readings."""

import logging
import math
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
        self._notices = Notices({})

    def __bool__(self) -> bool:
        return bool(self._files)

    def choose(self, message: Message, event: UplinkEvent | None) -> Path | None:
        """The file of the codec with the most specific name."""
        names = [message.dev_eui]
        if event is not None:
            names += [event.device_name, *event.profile_names, *event.application_names]
        for name in filter(None, names):
            if file := self._files.get(name.casefold()):
                return file
        file = self._files.get(_FOR_THE_REST)
        if event is not None and self._files.keys() - {_FOR_THE_REST}:  # A name may be mistyped.
            self._tell_of_unnamed(event, file)
        return file

    def decode(self, file: Path, message: Message, event: UplinkEvent | None) -> Decoded | None:
        """None if the codec fails, or the reading's port is not known."""
        if (fport := event.fport if event else message.fport) is None:
            return None
        try:
            decoded = self._loaded[file].decode(message.data, fport, message.taken_at or datetime.now(UTC))
        except CodecError as error:
            if self._notices.due(str(file), time.monotonic()):
                name = f" ({event.device_name!r})" if event and event.device_name else ""
                _log.warning(
                    "a reading of device %s%s goes without decoded values: %s", message.dev_eui, name, error
                )
            return None
        if decoded.variables and event and event.has_variables:
            self._warn_once(
                f"the codec {file} reads device variables, which ChirpStack's events do not carry: "
                "for a device that has any set, the values that it gives here may be wrong"
            )
        return decoded

    def _tell_of_unnamed(self, event: UplinkEvent, file: Path | None) -> None:
        kind = "profile" if event.profile_names else "application"
        name = next(iter(event.profile_names + event.application_names), "")
        if file is None:
            self._warn_once(
                f"no codec serves the {kind} {name!r}: to decode its readings, add one as NAME=FILE.js"
            )
        else:
            self._warn_once(f"no codec is named for the {kind} {name!r}, so {file} decodes its readings")

    def _warn_once(self, warning: str) -> None:
        if self._notices.due(warning, time.monotonic(), math.inf):
            _log.warning("%s", warning)


def split_codec(text: str) -> tuple[str, str]:
    """The name, which may be empty, and the file. So `=FILE` gives a file whose path has an equals sign."""
    name, has_name, file = text.partition("=")
    return (name, file) if has_name else (_FOR_THE_REST, text)
