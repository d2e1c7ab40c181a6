"""aiocoap: confirmable requests, one after another, and then a block-wise upload."""

import time
from contextlib import asynccontextmanager
from functools import partial
from importlib.metadata import version
from random import Random

from aiocoap import CHANGED, GET, PUT, Context, Message, Reliable
from aiocoap.error import NetworkError
from aiocoap.resource import Resource, Site

from kits.cli_kit import free_port
from kits.programs import HOST, Result, Server

REQUESTS = 10
UPLOAD = Random(1).randbytes(12 * 1024)  # in blocks of 1,024 bytes

TITLE = f"aiocoap {version('aiocoap')}: {REQUESTS} confirmable requests, then {len(UPLOAD):,} bytes in blocks"
FIGURES = "slowest request {slowest:.2f} s, upload {upload:.1f} s"


class Store(Resource):
    content = None

    async def render_get(self, request):
        return Message(payload=f"reading {request.opt.uri_query[0]}".encode())

    async def render_put(self, request):
        self.content = request.payload
        return Message(code=CHANGED)


@asynccontextmanager
async def shutting_down(creation):
    context = await creation
    try:
        yield context
    finally:
        await context.shutdown()


async def run_client(store, port):
    times = []

    async def ask(code, query, payload=b""):
        uri, start = f"coap://{HOST}:{port}/store?{query}", time.monotonic()
        request = Message(code=code, uri=uri, payload=payload, transport_tuning=Reliable())
        try:
            response = await client.request(request).response
        except NetworkError as error:
            raise ConnectionError("aiocoap gave up") from error
        times.append(time.monotonic() - start)
        return response

    async with shutting_down(Context.create_client_context(transports=["simple6"])) as client:
        for n in range(REQUESTS):
            assert (await ask(GET, n)).payload == f"reading {n}".encode()
        assert (await ask(PUT, "all", UPLOAD)).code == CHANGED
    assert store.content == UPLOAD
    return Result(sum(times), {"slowest": max(times[:-1]), "upload": times[-1]})


@asynccontextmanager
async def serving():
    site, store, port = Site(), Store(), free_port()
    site.add_resource(["store"], store)
    async with shutting_down(
        Context.create_server_context(site, (HOST, port), transports=["simplesocketserver"])
    ):
        yield Server(port, partial(run_client, store))
