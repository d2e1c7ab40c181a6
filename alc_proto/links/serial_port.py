"""A serial port as an asyncio transport."""

import asyncio
import os
from contextlib import suppress
from typing import Any

import serial
from serial_asyncio_fast import SerialTransport


class _PosixPort(serial.Serial):
    def write(self, data: Any) -> int:
        """pyserial's own write spins while the port is full, which would stop the whole loop."""
        try:
            return os.write(self.fileno(), data)
        except BlockingIOError:
            raise
        except OSError:
            return len(data)  # unplugged: reading finds that too, and ends the transport without a traceback


def _take_port(device: str, baud: int, rtscts: bool) -> serial.Serial:
    kind = _PosixPort if os.name == "posix" else serial.Serial
    return kind(device, baud, rtscts=rtscts, exclusive=True)


def _release_port(taking: asyncio.Future[serial.Serial]) -> None:
    if taking.exception() is None:
        taking.result().close()


async def open_serial(device: str, baud: int, rtscts: bool, protocol: asyncio.Protocol) -> SerialTransport:
    """Take a port for this process alone, or raise OSError. `resume_writing` means that all is written."""
    loop = asyncio.get_running_loop()
    taking = loop.run_in_executor(None, _take_port, device, baud, rtscts)
    try:
        transport = SerialTransport(loop, protocol, await asyncio.shield(taking))
    except BaseException as error:
        taking.add_done_callback(_release_port)  # a thread cannot be cancelled: it may still get the port
        if isinstance(error, OSError) or not isinstance(error, Exception):
            raise
        raise OSError(str(error)) from error  # pyserial lets through ValueError, termios.error and more
    transport.set_write_buffer_limits(0)
    try:
        await asyncio.sleep(0)  # it starts reading on the next turn, and only reading notices an unplugging
    except asyncio.CancelledError:
        transport.abort()
        raise
    return transport


def discard_output(transport: SerialTransport) -> None:
    """Let a closing transport finish although its device takes no more bytes."""
    with suppress(Exception):
        if transport.serial is not None:
            transport.serial.reset_output_buffer()
    if transport.get_write_buffer_size():
        transport.abort()
