"""Wraps a user's payload codec, so that a network server gives it the readings inside our frames."""

import json
import re
from importlib.resources import files
from pathlib import Path
from typing import Any

from alc_proto.coding.vectors import Coding
from alc_proto.errors import ConfigError
from alc_proto.javascript.source import read_codec
from alc_proto.wire.compact import Agreement

_MARK = "// alc wrap-codec: "
_WRAPPED = re.compile(
    rf"""
    (?P<before> .*? ) {re.escape(_MARK)} start\ of\ the\ wrapper .*?
    \}}\)\( (?P<ports> \{{ [^\n]* \}} ) ,\ function\ \(\)\ \{{ \s*
    {re.escape(_MARK)} start\ of\ your\ codec [ \t]* \n (?P<codec> .*? )
    {re.escape(_MARK)} end\ of\ your\ codec .*?
    {re.escape(_MARK)} end\ of\ the\ wrapper (?P<after> .* )
    """,
    re.DOTALL | re.VERBOSE,
)
_ENTRY_POINT = re.compile(r"\b(decodeUplink|Decoder|Decode)\b")
_DECLARATION = re.compile(r"\bfunction\s+([\w$]+)\s*\(|^var\s+([\w$]+)", re.MULTILINE)
_GLOBAL_PROPERTY = re.compile(r"\b(?:this|globalThis)\.([\w$]+)")
_INDENTED_COMMENT = re.compile(r"^ +//.*\n", re.MULTILINE)

# The imports with which a codec for ChirpStack may begin, among comments. They cannot stand in a function.
_IMPORTS = re.compile(r"""(?:(?:\s|//.*|/\*[\s\S]*?\*/)*+import\b[\w$\s,*{}]*["'].+?["'];?\n?)*""")


def wrap(path: Path, fport: int, compact: Agreement | None = None) -> str:
    """A script for which `fport` carries records, or else the compact profile without a key.

    A script that is already wrapped keeps its other ports, and still has only one wrapper.
    Raises ConfigError.
    """
    source, ports = _unwrap(read_codec(path), path)
    if not _ENTRY_POINT.search(source):
        raise ConfigError(f"the codec {path} defines neither decodeUplink nor Decoder")
    ports[str(fport)] = (
        {"size": compact.symbol_size, "window": compact.window, "xor": compact.coding is Coding.XOR}
        if compact
        else "records"
    )
    imports = match[0] if (match := _IMPORTS.match(source)) else ""
    template = files(__package__).joinpath("wrapper.js").read_text(encoding="utf-8")
    template = _INDENTED_COMMENT.sub("", template[template.index(_MARK) :])
    parts = {
        "PORTS": json.dumps(ports),
        "CODEC": source.removeprefix(imports).strip("\n"),
        "GLOBALS": _globals(source),
    }
    return imports + re.sub("|".join(parts), lambda name: parts[name[0]], template)


def _globals(source: str) -> str:
    """Statements that make global again those of the codec's declarations that it reaches as `this.name`.

    In a script, as on The Things Stack, what is declared at the top is a property of the global object.
    """
    declared = {function or variable for function, variable in _DECLARATION.findall(source)}
    names = sorted(declared.intersection(_GLOBAL_PROPERTY.findall(source)))
    return "".join(f'\nif (typeof {name} !== "undefined") globalThis.{name} = {name};' for name in names)


def _unwrap(script: str, path: Path) -> tuple[str, dict[str, Any]]:
    """The user's own code, with any that was added around a wrapper, and that wrapper's ports."""
    if _MARK not in script:
        return script, {}
    try:
        if parts := _WRAPPED.match(script):
            return parts["before"] + parts["codec"] + parts["after"], json.loads(parts["ports"])
    except ValueError:
        pass
    raise ConfigError(f"the wrapper in {path} has been changed; wrap your original codec instead")
