"""A FastAPI service that takes readings from sensors over UDP and serves them over HTTP."""

import asyncio
import logging
import os
from collections import deque
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from dataclasses import asdict
from pathlib import Path

from fastapi import FastAPI

from alc_proto import Receiver, ReceiverConfig, listen

URL = os.environ.get("SENSORS_URL", "udp://127.0.0.1:7400")
KEY_FILE = os.environ.get("SENSORS_KEY_FILE")
CONFIG = ReceiverConfig(key_file=Path(KEY_FILE) if KEY_FILE else None)

log = logging.getLogger("uvicorn.error")
readings: deque[dict[str, object]] = deque(maxlen=1000)


async def collect(receiver: Receiver) -> None:
    async for message in receiver:
        text = message.data.decode(errors="replace")
        readings.append({"sensor": message.sender_id, "seq": message.seq, "text": text})


@asynccontextmanager
async def lifespan(app: FastAPI) -> AsyncIterator[None]:
    # On shutdown the receiver closes first; `collect` then takes what is left, and ends.
    async with asyncio.TaskGroup() as tasks, listen(URL, CONFIG) as receiver:
        log.info("listening on %s for sensors", receiver.url)
        app.state.receiver = receiver
        tasks.create_task(collect(receiver))
        yield


app = FastAPI(lifespan=lifespan)


# The handlers are async so that they run on the receiver's loop, and not in a thread.
@app.get("/readings")
async def get_readings(sensor: int | None = None) -> list[dict[str, object]]:
    return [reading for reading in readings if sensor in (None, reading["sensor"])]


@app.get("/stats")
async def get_stats() -> dict[str, object]:
    return asdict(app.state.receiver.stats)
