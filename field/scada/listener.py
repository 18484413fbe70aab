"""A TCP server on a thread of its own, which no client can make control wait for."""

import asyncio
import logging
import socket
import time
from collections.abc import Awaitable, Callable, Iterator
from contextlib import closing, contextmanager

from gridloop.client.services.channel import join_address, split_address
from gridloop.client.services.ports import listening_socket
from gridloop.field.scada.commands import CommandSource
from gridloop.field.scada.table import PointTable
from gridloop.field.serving import BackgroundLoop
from gridloop.field.throttle import Throttle

_log = logging.getLogger(__name__)

MOST_CLIENTS = 32
_IDLE_SECONDS = 600.0
# One DNP3 frame. With more in a turn, a client that sends noise would slow the others' polls.
_TURN_BYTES = 292


class Master:
    """The connection of one Modbus or DNP3 master. Raises OSError once it is idle or stuck."""

    def __init__(
        self,
        reader: asyncio.StreamReader,
        writer: asyncio.StreamWriter,
        source: CommandSource,
        throttle: Throttle,
    ) -> None:
        self._reader, self._writer, self.source, self._throttle = reader, writer, source, throttle
        self.heard_at = time.monotonic()

    async def read(self, size: int, *, is_exact: bool = False) -> bytes:
        await self._take_turns()
        size = size if is_exact else min(size, _TURN_BYTES)
        async with asyncio.timeout(_IDLE_SECONDS):
            data = await (self._reader.readexactly if is_exact else self._reader.read)(size)
        self.heard_at = time.monotonic()
        return data

    async def write_all(self, data: bytes) -> None:
        self._writer.write(data)
        async with asyncio.timeout(_IDLE_SECONDS):
            await self._writer.drain()
        await self._take_turns()

    async def close(self) -> None:
        self._writer.transport.abort()

    async def _take_turns(self) -> None:
        self._throttle.rest()
        await asyncio.sleep(0)


@contextmanager
def serve_masters(
    table: PointTable, protocol: str, converse: Callable[[Master], Awaitable[None]]
) -> Iterator[tuple[str, BackgroundLoop]]:
    """Run `converse` for each allowed client. When there are too many, the longest silent goes."""
    settings, throttle = table.config.serve, Throttle()
    masters: set[Master] = set()
    turned_away: set[str] = set()

    async def welcome(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        throttle.rest()
        peer = writer.get_extra_info("peername")
        if not peer or not settings.admits(peer[0]):
            writer.transport.abort()
            if peer and peer[0] not in turned_away and len(turned_away) < 100:
                turned_away.add(peer[0])
                _log.warning("%s %s is not in serve.allow, and is turned away.", protocol, peer[0])
            return
        source = CommandSource(protocol, peer[0], settings.takes_commands_from(peer[0]))
        masters.add(master := Master(reader, writer, source, throttle))
        if len(masters) > MOST_CLIENTS:
            masters.remove(quietest := min(masters, key=lambda one: one.heard_at))
            await quietest.close()
        try:
            await converse(master)
        except (OSError, EOFError, asyncio.CancelledError):
            pass
        finally:
            masters.discard(master)
            await master.close()

    with bound(table, protocol) as (sock, address), closing(BackgroundLoop(protocol)) as loop:
        server = loop.run(asyncio.start_server(welcome, sock=sock))
        try:
            yield address, loop
        finally:
            loop.call(server.close)


@contextmanager
def bound(table: PointTable, protocol: str) -> Iterator[tuple[socket.socket, str]]:
    """A server's socket, and its address with the port that it got."""
    address = table.config.serve.addresses[protocol]
    with listening_socket(address) as sock:
        yield sock, join_address(split_address(address)[0], sock.getsockname()[1])
