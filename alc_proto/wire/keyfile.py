"""Keys as text. A key file has one key a line, after a sender id unless it is for all senders."""

import re
import secrets

from alc_proto.config_values import KEY_BYTES, KEY_PREFIX, KEY_TEXT
from alc_proto.errors import ConfigError

_LINE = re.compile(rf"(?:(\d{{1,10}})[\s,;:=]+)?{KEY_TEXT.pattern}", re.IGNORECASE)


def new_key() -> str:
    return KEY_PREFIX + secrets.token_hex(KEY_BYTES)


def parse_keys(text: str, source: str) -> tuple[bytes | None, dict[int, bytes]]:
    """The key for all senders, if any, and each sender's own. Errors never quote the text."""
    keys: dict[int | None, bytes] = {}
    for number, line in enumerate(text.splitlines(), 1):
        if not (line := line.partition("#")[0].strip()):
            continue
        match = _LINE.fullmatch(line)
        if match is None or int(match[1] or 0) >= 2**32:
            raise ConfigError(
                f"{source}, line {number}: expected '[SENDER_ID] KEY', as 'alc keygen' prints it"
            )
        sender_id, key = int(match[1]) if match[1] else None, bytes.fromhex(match[2])
        if keys.setdefault(sender_id, key) != key:
            whom = "all senders" if sender_id is None else f"sender {sender_id}"
            raise ConfigError(f"{source}, line {number}: a second key for {whom}")
    if not keys:
        raise ConfigError(f"{source} holds no key; make one with 'alc keygen'")
    return keys.get(None), {sender_id: key for sender_id, key in keys.items() if sender_id is not None}
