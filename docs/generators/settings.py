"""The page of settings, from the fields of the configuration classes."""

import inspect

from alc_proto import ConnectionConfig, Lane, ProxyConfig, ReceiverConfig, RecordConfig, SenderConfig
from alc_proto.config import EndpointConfig, LinkConfig
from alc_proto.config_values import marks_of, notation_of
from generators import table

INTRODUCTION = """\
# Settings

This page lists every field of the configuration classes, which you import from `alc_proto` and pass to
the [Python API](api.md). Most fields are also [command-line options](cli.md): `duty_cycle` is
`--duty-cycle`. The [glossary](glossary.md) defines the terms, and [the service
guide](../guides/service.md) shows the classes in use.

## Giving values

| Kind | You can give | Reading the field returns |
|---|---|---|
| Time | Seconds, a `timedelta`, or text such as `"250ms"` | Seconds, as a `float` |
| Share | A number from 0 to 1, or text such as `"1%"` | A `float` |
| Size | Bytes, or text such as `"16MB"` | An `int` |
| File | A `Path` or text | A `Path` |
| Key | 32 bytes, or text from `alc keygen` | A `pydantic.SecretBytes` |

Text takes the same [units](command-line.md) as on the command line. mypy and pyright accept all these
forms, and report a misspelt field.

The classes are frozen pydantic models. A bad value raises `pydantic.ValidationError`, which is a
`ValueError`. The fields `airtime`, `region`, `channel`, `feedback_channel`, `queue`, `outage` and the
proxy's `rate` keep the text that you give. It is checked at once, and the error is then a `ConfigError`
as well. A file named after `trace:` or `mahimahi:` need not exist until you create the `Proxy`.

Some fields adapt only while they are unset, and passing the default value counts as setting it. For
example, `window` and `queue_size` then stop growing. So copy a configuration with `model_copy` or
`model_dump(exclude_unset=True)`."""

BASES = {
    EndpointConfig: ("Stream settings", "`SenderConfig` and `ReceiverConfig` both have these fields."),
    LinkConfig: (
        "Link settings",
        "`SenderConfig`, `ReceiverConfig` and `ConnectionConfig` all have these fields.",
    ),
}
BOUNDS = {"gt": "above", "ge": "at least", "lt": "below", "le": "at most"}
KINDS = {"TIME", "SHARE", "SIZE", "FILE"}


def pages():
    parts = [INTRODUCTION]
    for model in SenderConfig, ReceiverConfig, ConnectionConfig, Lane, *BASES, ProxyConfig, RecordConfig:
        title, text = BASES.get(model) or (model.__name__, inspect.getdoc(model) + inherited(model))
        own = [name for name in model.model_fields if name not in model.__base__.model_fields]
        rows = [row(name, model.model_fields[name]) for name in own]
        parts += [f"## {title}", text, table(["Field", "Default", "Values", "Meaning"], rows)]
    return {"reference/settings.md": "\n\n".join(parts) + "\n"}


def inherited(model):
    titles = [title.lower() for base, (title, _) in BASES.items() if issubclass(model, base)]
    links = " and the ".join(f"[{title}](#{title.replace(' ', '-')})" for title in titles)
    return f"\nIt also has the {links}." if links else ""


def row(name, field):
    default = repr(field.get_default(call_default_factory=True)).replace("'", '"')
    return [f"`{name}`", f"`{default}`", values(field), field.description]


def values(field):
    """The kind of value and its bounds, as in `time, above 0` or `1 to 16`."""
    bounds = {name: getattr(mark, name) for mark in marks_of(field) for name in BOUNDS if hasattr(mark, name)}
    limits = [f"{BOUNDS[name]} {value:,}" for name, value in bounds.items()]
    if bounds.keys() == {"ge", "lt"}:
        bounds = {"ge": bounds["ge"], "le": bounds["lt"] - 1}
    if bounds.keys() == {"ge", "le"}:
        limits = ["{ge:,} to {le:,}".format_map(bounds)]
    kind = notation_of(field).name
    return ", ".join([kind.lower()] * (kind in KINDS) + limits)
