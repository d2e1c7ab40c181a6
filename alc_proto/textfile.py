"""Text files as editors and shells save them."""

import codecs
from pathlib import Path

from alc_proto.errors import ConfigError

_LIMIT = 16 << 20


def read_text(path: Path, what: str) -> str:
    """A small file in UTF-8, or in UTF-16 with a byte-order mark. `what` names its kind in errors."""
    try:
        with path.expanduser().open("rb") as file:
            data = file.read(_LIMIT + 1)
    except OSError as error:
        raise ConfigError(f"cannot read the {what} {path}: {error.strerror}") from None
    if len(data) > _LIMIT:
        raise ConfigError(f"{path} is too large to be a {what}")
    try:
        text = data.decode(
            "utf-16" if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)) else "utf-8-sig"
        )
    except UnicodeDecodeError:
        text = "\0"
    if "\0" in text:
        raise ConfigError(f"the {what} {path} is not UTF-8 text; save it as UTF-8")
    return text.replace("\r\n", "\n").replace("\r", "\n")
