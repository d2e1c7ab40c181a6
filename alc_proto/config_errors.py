"""The error for a bad spec in a configuration. A spec is text that describes a model, as `lora:sf=10` does.

Programs catch a bad value of any field as pydantic's ValidationError. Those written for a release that
parsed specs only in `connect`, `listen` and `Proxy` catch a bad one as a ConfigError. So this error is both.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import wraps
from typing import Any, ParamSpec, TypeVar

from pydantic import ValidationError

from alc_proto.errors import ConfigError

_P = ParamSpec("_P")
_T = TypeVar("_T")


class SpecError(ConfigError, ValidationError):
    def __str__(self) -> str:
        """One line, like every AlcError."""
        return "; ".join(
            ": ".join([*map(str, fault["loc"]), fault["msg"].removeprefix("Value error, ")])
            for fault in self.errors()
        )


class _BadSpec(ValueError):
    """Tells a bad spec from the other faults that pydantic collects."""


@contextmanager
def checking_spec() -> Iterator[None]:
    """For a validator that parses a spec."""
    try:
        yield
    except ConfigError as error:
        raise _BadSpec(str(error)) from None


def raising_spec_errors(validate: Callable[_P, _T]) -> Callable[_P, _T]:
    """Wrap a method that makes a configuration. If bad specs are all that it finds, it raises a SpecError."""

    @wraps(validate)
    def wrapper(*args: _P.args, **kwargs: _P.kwargs) -> _T:
        try:
            return validate(*args, **kwargs)
        except ValidationError as error:
            faults: list[Any] = error.errors()
            causes = [fault.get("ctx", {}).get("error") for fault in faults]
            if all(isinstance(cause, _BadSpec) for cause in causes):
                raise SpecError.from_exception_data(error.title, faults, hide_input=True) from None
            raise

    return wrapper
