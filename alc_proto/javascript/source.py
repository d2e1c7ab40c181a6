"""A payload codec's file, read so that it can run as a plain script or as the body of a function."""

import re
from pathlib import Path

from alc_proto.textfile import read_text

_EXPORT = re.compile(
    r"""
    (?P<before> (?: ^ | [;}] ) [ \t]* )
    export (?: \s+ (?= (?:async|class|const|function|let|var) \b ) | \s* \{ [\w$\s,]* \} )
    """,
    re.MULTILINE | re.VERBOSE,
)


def read_codec(path: Path) -> str:
    """Its source without `export`, which ChirpStack allows but does not need. Lines keep their numbers."""
    return _EXPORT.sub(_without_export, read_text(path, "codec"))


def _without_export(match: re.Match[str]) -> str:
    return match["before"] + "\n" * match[0].count("\n")
