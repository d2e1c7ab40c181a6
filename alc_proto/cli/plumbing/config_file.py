"""`--config FILE.toml`: option names as keys, at the top for every command or in a table for one."""

import difflib
import os
import re
import tomllib
import unicodedata
from pathlib import Path
from typing import Any

import typer

from alc_proto.cli.plumbing.config_tables import select
from alc_proto.cli.plumbing.runtime import say
from alc_proto.config_values import KEY_PREFIX
from alc_proto.errors import ConfigError
from alc_proto.gateway.codecs import split_codec
from alc_proto.textfile import read_text

VERSION = 1
_LOOKALIKE = re.compile("[\u00a0\u200b\u202f\u2018\u2019\u201c\u201d]")  # pasted from a page or a document

# Far beyond what options need. tomllib has no limits, and its cost grows with the square of a key's parts.
_DEEPEST = 16  # dots in a key, and arrays or tables within each other
_MOST_TOKENS = 50_000  # keys, values and the punctuation between them
_LONGEST_WORD = 5000  # characters in a number or a name, in quotes or not
_LONG_WORD = re.compile(rf"\b\w{{{_LONGEST_WORD + 1}}}")
_TOKEN = re.compile(
    r"""
      (?P<comment> \# .* )
    | "{3} (?: [^"\\]+ | \\[\s\S] | "(?!"") )*+ "{0,5}  # the four kinds of string, which need not be closed
    | '{3} (?: [^']+ | '(?!'') )*+ '{0,5}
    | " (?: [^"\\\n]+ | \\. )*+ "?
    | ' [^'\n]* '?
    | [^\s\#"'.,=\[\]{}]+
    | \S
    """,
    re.VERBOSE,
)


def load_defaults(context: typer.Context, file: str | None) -> str | None:
    if file is None or context.resilient_parsing:
        return file
    path = Path(file)
    document = _read(path)
    if (version := document.pop("version", str(VERSION))) != str(VERSION):
        raise ConfigError(f"{path} has version = {version}, and this release reads version {VERSION}")

    known = _commands(context.find_root().command)
    tables = _take_tables(document)
    for group in tables.keys() & {name.rpartition(".")[0] for name in known}:
        tables |= {f"{group}.{name}": table for name, table in _take_tables(tables[group]).items()}
    top = _checked(path, document, {key for keys in known.values() for key in keys})
    for name, table in tables.items():
        if name not in known:
            raise ConfigError(f"{path}: [{name}] names no command; use {', '.join(f'[{k}]' for k in known)}")
        tables[name] = _checked(path, table, set(known[name]))
    command = ".".join(context.command_path.split()[1:])
    selection = select(command, set(known[command]), top, tables)

    defaults, values = {}, selection.values
    for key, parameter in known[command].items():
        if key in values:
            value, takes_list = values[key], parameter.nargs == -1 or parameter.multiple
            if isinstance(value, list) and not takes_list:
                raise ConfigError(f"{path}: {key} takes one value, not a list")
            defaults[parameter.name] = [value] if takes_list and isinstance(value, str) else value
    context.default_map = defaults
    for remark in selection.remarks:
        say(f"alc: {path} {remark}")
    return file


def _read(path: Path) -> dict[str, Any]:
    """The file's tables and arrays, with every value in them as text."""
    text = read_text(path, "config file")
    hint = "give a key file with --key-file" if KEY_PREFIX in text else 'write as in interval = "250ms"'
    if excess := _excess(text):
        raise ConfigError(f"{path} cannot be a config file: {excess}; {hint}")
    try:
        return {name: _as_text(value) for name, value in tomllib.loads(text).items()}
    except tomllib.TOMLDecodeError as error:
        if lookalike := _LOOKALIKE.search(text):
            hint = f"replace each {unicodedata.name(lookalike[0]).lower()} with a plain character"
        raise ConfigError(f"{path} is not valid TOML: {error}; {hint}") from None
    except ValueError:  # Python refuses to convert such a number to or from text
        raise ConfigError(f"{path} is not valid TOML: a number has thousands of digits; shorten it") from None


def _excess(text: str) -> str | None:
    """What would take too long or too much memory to parse. Punctuation in a string does not count."""
    tokens = (token for token in _TOKEN.finditer(text) if token.lastgroup != "comment")
    dots = depth = 0
    for count, token in enumerate(tokens):
        dots = 0 if token[0] in ("=", ",", "[") else dots + (token[0] == ".")
        depth += (token[0] in ("[", "{")) - (token[0] in ("]", "}"))
        if max(dots, depth) > _DEEPEST:
            problem = "is nested too deeply"
        elif _LONG_WORD.search(token[0]):
            problem = f"has a number or a name of over {_LONGEST_WORD:,} characters"
        elif count > _MOST_TOKENS:
            return "it has far more keys and values than there are options"
        else:
            continue
        line = text.count("\n", 0, token.start()) + 1
        return f"line {line} {problem}"
    return None


def _as_text(value: Any) -> Any:
    if isinstance(value, dict):
        return {name: _as_text(member) for name, member in value.items()}
    return list(map(_as_text, value)) if isinstance(value, list) else str(value)


def _take_tables(table: dict[str, Any]) -> dict[str, Any]:
    return {name: table.pop(name) for name in list(table) if isinstance(table[name], dict)}


def _commands(group: Any) -> dict[str, dict[str, Any]]:
    """By table, the parameters of each command that reads a file. A group has all of its commands'."""
    known: dict[str, dict[str, Any]] = {}
    for name, command in getattr(group, "commands", {}).items():
        parameters = {_key(parameter.opts[0]): parameter for parameter in command.params}
        if parameters.pop("config", None):
            known[name] = parameters
        for member, own in _commands(command).items():
            known[name] = known.get(name, {}) | own
            known[f"{name}.{member}"] = own
    return known


def _key(name: str) -> str:
    return name.lstrip("-").replace("_", "-").lower()


def _checked(path: Path, table: dict[str, Any], known: set[str]) -> dict[str, str | list[str]]:
    """Each value as it would be typed after its flag."""
    values: dict[str, str | list[str]] = {}
    for name, value in table.items():
        key = _key(name)
        if key not in known:
            matches = difflib.get_close_matches(key[:100], known, 1)
            hint = "".join(f"; did you mean {match}?" for match in matches)
            raise ConfigError(f"{path}: unknown option {name!r}{hint}")
        if key in values:
            raise ConfigError(f"{path}: {key} is given twice")
        items = value if isinstance(value, list) else [value]
        if any(isinstance(item, dict | list) or "\0" in item for item in items):
            raise ConfigError(f"{path}: {key} takes text, a number, true or false")
        items = [_anchored(path.parent, key, item) for item in items]
        values[key] = items if isinstance(value, list) else items[0]
    return values


def _anchored(folder: Path, key: str, value: str) -> str:
    """A path in the value is relative to the config file, so that the file works from any folder."""
    if key in ("key-file", "state-file", "spool"):
        prefix, file = "", value
    elif key == "codec":
        name, file = split_codec(value)
        prefix = f"{name}="
    elif key == "header" and value.startswith("@"):
        prefix, file = "@", value[1:]
    else:
        return value
    return f"{prefix}{folder / os.path.expanduser(file)}"
