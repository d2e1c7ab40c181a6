"""What `send` returns: a message's outcome, to await or to read later."""

import asyncio
import inspect
import weakref
from collections.abc import Callable, Generator
from contextvars import Context, copy_context
from functools import cache
from typing import TYPE_CHECKING, Any, Self

from alc_proto.core.events import Outcome
from alc_proto.core.notices import log

if TYPE_CHECKING:
    _Base = asyncio.Future[Outcome]  # type checkers let `asyncio.wait` take nothing else
else:
    _Base = object


class Receipt(_Base):
    """What `send` returns. Await it for the message's `Outcome`, or discard it.

    It works with `asyncio.wait`, `gather`, `wait_for`, `as_completed` and `shield`. Cancelling a wait affects
    neither the message nor other waiters. Type checkers take it for an `asyncio.Future`, but of a future's
    methods it has only `done`, `result`, `exception`, `cancelled`, `add_done_callback`,
    `remove_done_callback` and `cancel`. Its `cancel` just returns False, because an accepted message cannot
    be taken back.

    A receipt itself is always true, so write `if await receipt:` to test for delivery. If you test an
    unconfirmed receipt and never ask for its outcome, a warning names that line, once, after the message has
    ended.
    """

    # It is no real future, because cancelling a task also cancels the future that the task awaits, and other
    # tasks may await the same receipt.
    __slots__ = ("__weakref__", "_outcome", "_waiters", "_warning", "seq")

    def __init__(self, seq: int) -> None:
        self.seq = seq
        """The message's sequence number, as the receiver sees it."""
        self._outcome: Outcome | None = None
        # A future for each task that waits, and for each done callback.
        self._waiters: dict[asyncio.Future[None], Callable[[Self], object] | None] | None = None
        self._warning: weakref.finalize[[str, int], Receipt] | None = None

    @property
    def outcome(self) -> Outcome | None:
        """The `Outcome`, or None until the message has ended."""
        self._withdraw_warning()
        return self._outcome

    @outcome.setter
    def outcome(self, outcome: Outcome | None) -> None:
        self._outcome = outcome

    def __await__(self) -> Generator[Any, None, Outcome]:
        self._withdraw_warning()
        return self._ended().__await__()

    def __bool__(self) -> bool:
        """Always true, so a program that takes this for the outcome is told of its mistake.

        The test may only be telling a receipt from None. So the warning waits until the receipt is
        discarded, and is withdrawn if the program asks for the outcome first. It goes to the log, since
        `-W error` would turn a Python warning into an exception.
        """
        if self._warning is None and self._outcome is not Outcome.CONFIRMED:
            # A variable for this frame would make a cycle, which would keep the receipt.
            caller = getattr(inspect.currentframe(), "f_back", None)
            if caller is not None:
                self._warning = weakref.finalize(self, _warn_once, caller.f_code.co_filename, caller.f_lineno)
        return True

    def __repr__(self) -> str:
        return f"<Receipt {self.seq}: {'open' if self._outcome is None else self._outcome}>"

    def done(self) -> bool:
        return self.outcome is not None

    def result(self) -> Outcome:
        if (outcome := self.outcome) is None:
            raise asyncio.InvalidStateError(f"message {self.seq} has no outcome yet: await its receipt")
        return outcome

    def exception(self) -> None:
        """An unconfirmed message is an outcome, and no error."""
        self.result()

    def cancel(self, msg: object = None) -> bool:
        """An accepted message cannot be taken back."""
        return False

    def cancelled(self) -> bool:
        return False

    def add_done_callback(self, fn: Callable[[Self], object], /, *, context: Context | None = None) -> None:
        context = copy_context() if context is None else context
        if self.done():
            asyncio.get_running_loop().call_soon(fn, self, context=context)
        else:
            self._new_waiter(fn).add_done_callback(lambda _: fn(self), context=context)

    def remove_done_callback(self, fn: Callable[[Self], object], /) -> int:
        waiters = self._waiters or {}
        removed = [waiter for waiter, callback in waiters.items() if callback == fn]
        for waiter in removed:
            del waiters[waiter]
        return len(removed)

    async def _ended(self) -> Outcome:
        """Wait without asking on the program's behalf, as `flush` does."""
        while self._outcome is None:
            waiter = self._new_waiter(None)
            try:
                await waiter
            finally:
                if self._waiters:
                    del self._waiters[waiter]
        return self._outcome

    def _new_waiter(self, callback: Callable[[Self], object] | None) -> asyncio.Future[None]:
        waiter = asyncio.get_running_loop().create_future()
        if self._waiters is None:
            self._waiters = {}
        self._waiters[waiter] = callback
        return waiter

    def _settle(self, outcome: Outcome) -> None:
        self._outcome = outcome
        if self._waiters:
            for waiter in self._waiters:
                if not waiter.done():
                    waiter.set_result(None)
            self._waiters = None

    def _withdraw_warning(self) -> None:
        if self._warning is not None:
            self._warning.detach()
            self._warning = None


@cache
def _warn_once(file: str, line: int) -> None:
    log.warning(
        "%s:%d: a Receipt is always true, whatever becomes of its message. To learn whether that was "
        "confirmed, await the receipt too, as in 'if await (await sender.send(data)):'",
        file,
        line,
    )
