"""aioquic: an upload on one stream, which the server answers with the hash of what it got."""

import asyncio
import time
from contextlib import asynccontextmanager, closing, suppress
from functools import partial
from hashlib import sha256
from importlib.metadata import version
from random import Random

from aioquic.asyncio import connect, serve
from aioquic.quic.configuration import QuicConfiguration
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric import ec

from kits.certificates import self_signed
from kits.cli_kit import free_port
from kits.programs import HOST, Result, Server

NAME = "quic.alc.test"
UPLOAD = Random(1).randbytes(300_000)

TITLE = f"aioquic {version('aioquic')}: an upload of {len(UPLOAD) // 1000} kB"
FIGURES = "handshake {handshake:.2f} s, then {goodput:.0f} kbit/s"


async def answer(reader, writer):
    with suppress(ConnectionError), closing(writer):
        writer.write(sha256(await reader.read()).digest())


async def run_client(certificate, port):
    trusted = certificate.public_bytes(serialization.Encoding.PEM)
    configuration, start = QuicConfiguration(server_name=NAME, cadata=trusted), time.monotonic()
    async with connect(HOST, port, configuration=configuration) as connection:
        handshake = time.monotonic() - start
        reader, writer = await connection.create_stream()
        writer.write(UPLOAD)
        writer.close()
        digest = await reader.read()
        seconds = time.monotonic() - start
    if not digest:
        raise ConnectionError("aioquic gave up")
    assert digest == sha256(UPLOAD).digest()
    return Result(seconds, {"handshake": handshake, "goodput": len(UPLOAD) / 125 / (seconds - handshake)})


@asynccontextmanager
async def serving():
    key, port, answers = ec.generate_private_key(ec.SECP256R1()), free_port(), []
    certificate = self_signed(key, NAME, host=NAME)
    configuration = QuicConfiguration(is_client=False, certificate=certificate, private_key=key)

    def on_stream(reader, writer):
        answers.append(asyncio.create_task(answer(reader, writer)))

    with closing(await serve(HOST, port, configuration=configuration, stream_handler=on_stream)):
        yield Server(port, partial(run_client, certificate))
