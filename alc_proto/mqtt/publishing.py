"""A connection for publishing: with MQTT 5 where the broker speaks it, and else with 3.1.1.

Only MQTT 5 lets a broker say that it refuses a message. Under 3.1.1 it may acknowledge and discard it, so
a broker that merely hangs up while it starts must not be taken for an old one.
"""

import asyncio
import logging
from abc import abstractmethod
from contextlib import AsyncExitStack
from typing import Generic, TypeVar

from alc_proto.mqtt import reasons
from alc_proto.mqtt.connection import Connection
from alc_proto.mqtt.failures import reason_code
from alc_proto.mqtt.guards import HungUpError
from alc_proto.mqtt.session import Session
from alc_proto.mqtt.url import Broker

T = TypeVar("T")

_KEEPALIVE = 60  # seconds; the broker gives up on us after one and a half times as long


class Publishing(Connection, Generic[T]):
    def __init__(self, broker: Broker, log: logging.Logger) -> None:
        super().__init__(broker, log)
        self._has_work = asyncio.Event()  # each session sets it too
        self._spoke_version_5 = False
        self._weakness: str | None = None

    @abstractmethod
    async def _serve(self, session: Session[T]) -> None:
        """Publish until the session is over."""

    @abstractmethod
    def _note_unreachable(self) -> None: ...

    async def _attend(self) -> None:
        async with AsyncExitStack() as stack:
            try:
                session = await self._negotiate(stack)
            except Exception:
                self._note_unreachable()
                raise
            self._spoke_version_5 = session.is_version_5
            self._note_connected()
            self._warn_of_weakness(session)
            stack.callback(asyncio.create_task(session.watch()).cancel)
            await self._serve(session)
        raise ConnectionError(session.ending)

    async def _negotiate(self, stack: AsyncExitStack) -> Session[T]:
        """Some old brokers hang up on MQTT 5. That counts if they do so before and after taking 3.1.1."""
        for is_confirmed in (False, True):
            try:
                return await self._log_in(stack, is_version_5=True)
            except self._aiomqtt.MqttError as error:
                if reason_code(error) != reasons.UNSUPPORTED_VERSION:
                    raise
                break
            except HungUpError:
                if self._spoke_version_5:
                    raise
            if not is_confirmed:
                async with AsyncExitStack() as trial:
                    await self._log_in(trial, is_version_5=False)
        return await self._log_in(stack, is_version_5=False)

    async def _log_in(self, stack: AsyncExitStack, *, is_version_5: bool) -> Session[T]:
        versions = self._aiomqtt.ProtocolVersion
        client = self._new_client(
            protocol=versions.V5 if is_version_5 else versions.V311, keepalive=_KEEPALIVE
        )
        session: Session[T] = Session(
            client, self._has_work.set, self.broker.patience, is_version_5=is_version_5
        )
        await stack.enter_async_context(self._logged_in(client))
        return session

    def _warn_of_weakness(self, session: Session[T]) -> None:
        weakness = None
        if not (session.is_version_5 and session.qos):
            weakness = "allows only QoS 0" if session.is_version_5 else "speaks only MQTT 3.1.1"
        if weakness and weakness != self._weakness:
            self._log.warning("%s %s, so it may discard a message without saying so", self.broker, weakness)
        self._weakness = weakness
