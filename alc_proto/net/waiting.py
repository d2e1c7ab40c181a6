"""Waiting at the start for what is not there yet: a name, a server, a device or a local address."""

import asyncio
import logging
import math
from collections.abc import Awaitable, Callable
from typing import TypeVar

from alc_proto.errors import LinkError

T = TypeVar("T")

_FIRST_RETRY, _LONGEST_RETRY = 0.1, 2.0

_log = logging.getLogger(__name__)


class NotYetError(LinkError):
    """A failure that time alone may mend. Once the time has been given, it is a plain LinkError."""


async def patiently(attempt: Callable[[], Awaitable[T]], seconds: float) -> T:
    """Repeat `attempt` while it raises NotYetError, for so long. One that is under way is not cut short."""
    loop = asyncio.get_running_loop()
    give_up_at = loop.time() + seconds
    delay, reported = _FIRST_RETRY, ""
    while True:
        try:
            return await attempt()
        except NotYetError as error:
            left = give_up_at - loop.time()
            if not seconds:
                raise
            if left <= 0:
                raise LinkError(str(error)) from None
            if str(error) != reported:
                reported = str(error)
                limit = "without a limit" if math.isinf(seconds) else f"up to {seconds:g}s"
                _log.warning("waiting %s: %s", limit, reported)
        await asyncio.sleep(min(delay, left))
        delay = min(2 * delay, _LONGEST_RETRY)
