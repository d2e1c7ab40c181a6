"""Text files as editors and shells save them."""

import codecs
import os
from pathlib import Path

from alc_proto.errors import ConfigError

_LIMIT = 16 << 20


def read_text(path: Path, what: str, *, strict: bool = True) -> str:
    """A small file in UTF-8, or in UTF-16 with a byte-order mark. `what` names its kind in errors.

    Unless `strict`, bytes of another code page become U+FFFD, which suits a format that is all ASCII.
    """
    try:
        with open(os.path.expanduser(path), "rb") as file:
            data = file.read(_LIMIT + 1)
    except OSError as error:
        raise ConfigError(f"cannot read the {what} {path}: {error.strerror}") from None
    if len(data) > _LIMIT:
        raise ConfigError(f"{path} is too large to be a {what}")
    is_wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    encoding = "utf-16" if is_wide else "utf-8-sig"
    try:
        text = data.decode(encoding, "strict" if strict else "replace")
    except UnicodeDecodeError:
        text = data.decode(encoding, "replace").replace("\ufffd", "\0")
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise ConfigError(f"the {what} {path} is not UTF-8 text at line {line}; save it as UTF-8")
    return text
