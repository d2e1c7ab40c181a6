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
from alc_proto.config import KEY_PREFIX
from alc_proto.errors import ConfigError
from alc_proto.textfile import read_text

VERSION = 1
_LOOKALIKE = re.compile("[\u00a0\u200b\u202f\u2018\u2019\u201c\u201d]")  # pasted from a page or a document
_PATHS = ("key-file", "state-file", "spool")  # relative to the file, so that it works from any folder


def load_defaults(context: typer.Context, file: str | None) -> str | None:
    if file is None or context.resilient_parsing:
        return file
    path = Path(file)
    text = read_text(path, "config file")
    try:
        document = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        hint = "give a key file with --key-file" if KEY_PREFIX in text else 'write as in interval = "250ms"'
        if lookalike := _LOOKALIKE.search(text):
            hint = f"replace each {unicodedata.name(lookalike[0]).lower()} with a plain character"
        raise ConfigError(f"{path} is not valid TOML: {error}; {hint}") from None
    if str(version := document.pop("version", VERSION)) != str(VERSION):
        raise ConfigError(f"{path} has version = {version!r}, and this release reads version {VERSION}")

    commands = getattr(context.find_root().command, "commands", {})
    known = {name: _parameters(command) for name, command in commands.items()}
    known = {name: keys for name, keys in known.items() if keys.pop("config", None)}
    tables = {name: document.pop(name) for name in list(document) if isinstance(document[name], dict)}
    top = _checked(path, document, {key for keys in known.values() for key in keys})
    for name, table in tables.items():
        if name not in known:
            raise ConfigError(f"{path}: [{name}] names no command; use {', '.join(f'[{k}]' for k in known)}")
        tables[name] = _checked(path, table, set(known[name]))
    command = str(context.command.name)
    selection = select(command, set(known[command]), top, tables)

    defaults, values = {}, selection.values
    for key, parameter in known[command].items():
        if key in values:
            single = parameter.nargs != -1 or isinstance(values[key], list)
            defaults[parameter.name] = value = values[key] if single else [values[key]]
            if isinstance(value, list) and parameter.nargs != -1:
                raise ConfigError(f"{path}: {key} takes one value, not a list")
    context.default_map = defaults
    for remark in selection.remarks:
        say(f"alc: {path} {remark}")
    return file


def _parameters(command: Any) -> dict[str, Any]:
    return {_key(parameter.opts[0]): parameter for parameter in command.params}


def _key(name: str) -> str:
    return name.lstrip("-").replace("_", "-").lower()


def _checked(path: Path, table: dict[str, Any], known: set[str]) -> dict[str, str | list[str]]:
    """Each value as it would be typed after its flag."""
    values: dict[str, str | list[str]] = {}
    for name, value in table.items():
        key = _key(name)
        if key not in known:
            hint = "".join(f"; did you mean {match}?" for match in difflib.get_close_matches(key, known, 1))
            raise ConfigError(f"{path}: unknown option {name!r}{hint}")
        if key in values:
            raise ConfigError(f"{path}: {key} is given twice")
        items = value if isinstance(value, list) else [value]
        if any(isinstance(item, dict | list) or "\0" in str(item) for item in items):
            raise ConfigError(f"{path}: {key} takes text, a number, true or false")
        if key in _PATHS:
            items = [path.parent / os.path.expanduser(str(item)) for item in items]
        values[key] = [str(item) for item in items] if isinstance(value, list) else str(items[0])
    return values
