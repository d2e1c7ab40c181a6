"""Confirmable CoAP POSTs. CoAP allows one exchange with a peer at a time, so it does not pipeline."""

import logging
from contextlib import asynccontextmanager, suppress

from aiocoap import CHANGED, POST, Context, Message, Reliable
from aiocoap.error import NetworkError
from aiocoap.resource import Resource


class Impatient(Reliable):
    ACK_TIMEOUT = 0.001  # in place of 2 s, for which a lossy run is too short


def gate_before(context, gate):
    """Put a gate before a context's UDP handler, and return its port."""
    interface = context.request_interfaces[0].token_interface.message_interface
    interface.datagram_msg_received = gate(interface.datagram_msg_received)
    return interface.transport.get_extra_info("socket").getsockname()[1]


@asynccontextmanager
async def stack(path):
    class Application(Resource):
        async def render_post(self, request):
            path.deliver(request.payload)
            return Message(code=CHANGED)

    async def send(message):
        request = Message(code=POST, payload=message, transport_tuning=impatient if path.loss else patient)
        request.remote = remote
        with suppress(NetworkError):  # every retransmission was lost
            await client.request(request, handle_blockwise=False).response

    logging.disable()
    patient, impatient = Reliable(), Impatient()
    server = await Context.create_server_context(Application(), ("::ffff:127.0.0.1", 0), transports=["udp6"])
    client = await Context.create_client_context(transports=["udp6"])
    gate_before(client, path.back)
    first = Message(code=POST, payload=bytes(8), uri=f"coap://127.0.0.1:{gate_before(server, path.forward)}")
    remote = (await client.request(first).response).remote  # resolved once
    yield send
    await client.shutdown()
    await server.shutdown()
