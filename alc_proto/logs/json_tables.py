"""Tables in JSON, as databases and data frames write them."""

from typing import Any

_DEEPEST = 8


def with_rows_as_objects(value: Any, depth: int = 0) -> Any:
    """The value, in which each table has become a list of objects named `rows`."""
    if depth > _DEEPEST or type(value) not in (dict, list):
        return value
    if type(value) is list:
        return [with_rows_as_objects(item, depth + 1) for item in value]
    rest = {key: with_rows_as_objects(member, depth + 1) for key, member in value.items()}
    lists = {key: member for key, member in value.items() if type(member) is list and len(member) > 1}
    names, rows = _by_rows(lists) or _by_columns(lists)
    if not rows:
        return rest
    rest = {key: member for key, member in rest.items() if key not in names}
    return rest | {"rows": [dict(zip(names, row, strict=False)) for row in rows]}


Table = tuple[list[str], list[Any]]
"""The names of the columns, and the rows."""


def _by_rows(lists: dict[str, list[Any]]) -> Table | None:
    """As in {"columns": ["time", "seq"], "values": [[10, 1], [20, 2]]}."""
    rows = next((items for items in lists.values() if set(map(type, items)) == {list}), None)
    return (list(map(str, lists["columns"])), rows) if rows and "columns" in lists else None


def _by_columns(lists: dict[str, list[Any]]) -> Table:
    """As in {"time": [10, 20], "seq": [1, 2]}."""
    if any(type(item) in (dict, list) for items in lists.values() for item in items):
        return [], []
    longest = max(map(len, lists.values()), default=0)
    columns = {key: items for key, items in lists.items() if len(items) == longest}
    return list(columns), list(zip(*columns.values(), strict=True))
