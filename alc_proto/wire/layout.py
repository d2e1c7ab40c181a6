"""construct definitions, compiled and called with the least overhead.

construct makes two contexts for each call so that fields can refer to one another, and they cost three times
what a header's fields do. These fields do not refer to one another. The hooks used here belong to construct's
compiler, which is why its version is pinned.
"""

from collections.abc import Callable, Iterable, Mapping
from io import BytesIO
from struct import Struct
from typing import Any

from construct import FormatField, Sequence


class _Flat(Sequence):
    """A sequence whose fields share their caller's context."""

    def _emitparse(self: Any, code: Any) -> str:
        return f"[{', '.join(field._compileparse(code) for field in self.subcons)}]"

    def _emitbuild(self: Any, code: Any) -> str:
        name = f"build_flat_{code.allocateId()}"
        steps = [f"obj = next(values); {field._compilebuild(code)}" for field in self.subcons]
        code.append(f"def {name}(values, io, this): {'; '.join(steps)}")
        return f"{name}(iter(obj), io, this)"


class Layout:
    """Named fields in order, less those that are None. `sizes` has the values of `this.` expressions.

    Compiled parsers do not check lengths, so callers must.
    """

    def __init__(self, **fields: Any) -> None:
        compiled: Any = _Flat(*[field for field in fields.values() if field is not None]).compile()
        self._parse, self._build = compiled.parsefunc, compiled.buildfunc

    def parse(self, data: bytes, sizes: Mapping[str, int] | None = None) -> Any:
        return self._parse(BytesIO(data), sizes)

    def build(self, values: Iterable[object], sizes: Mapping[str, int] | None = None) -> bytes:
        self._build(values, stream := BytesIO(), sizes)
        return stream.getvalue()


class Header:
    """Named fields of fixed size. `parse` reads them from the start of its bytes, and `build` takes each."""

    parse: Callable[[bytes], Any]
    build: Callable[..., bytes]

    def __init__(self, **fields: Any) -> None:
        parts = [field for field in fields.values() if field is not None]
        self.size: int = sum(part.sizeof() for part in parts)
        if all(isinstance(part, FormatField) and part.fmtstr[0] == ">" for part in parts):
            # construct's compiler makes a call to `struct` for each plain integer, and one call does for all.
            whole = Struct(">" + "".join(part.fmtstr[1:] for part in parts))
            self.parse, self.build = whole.unpack_from, whole.pack
        else:
            layout = Layout(**fields)
            self.parse, self.build = layout.parse, lambda *values: layout.build(values)
