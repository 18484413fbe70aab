"""Modbus TCP, both ends. Only this module imports pymodbus, whose API shifts between releases."""

import asyncio
import logging
import socket
import threading
from collections.abc import Callable, Coroutine, Mapping, Sequence
from typing import Any, Literal, Protocol, Self, TypeVar

from pymodbus.client import ModbusTcpClient
from pymodbus.constants import ExcCodes
from pymodbus.exceptions import ModbusException
from pymodbus.pdu import ModbusPDU
from pymodbus.server import ModbusTcpServer
from pymodbus.simulator import SimData, SimDevice

from gridloop.client.errors import ServiceError
from gridloop.client.services.channel import join_address, resolve, split_address

Table = Literal["holding", "input", "coil", "discrete"]

# The most registers that fit in one request.
MOST_READ, MOST_WRITTEN = 125, 123

ILLEGAL_ADDRESS, ILLEGAL_VALUE = 2, 3
_WORKING, _BUSY, _NO_PATH, _NO_ANSWER = 5, 6, 10, 11
_MEANINGS = {1: "illegal function", 2: "illegal address", 3: "illegal value", 6: "busy"}

_Result = TypeVar("_Result")

# It logs every failure that it also raises, with a dump of frames.
logging.getLogger("pymodbus").setLevel(logging.CRITICAL)
logging.getLogger("pymodbus.logging").setLevel(logging.CRITICAL)


class DeviceError(Exception):
    """A device that cannot be used just now, and why."""


class LinkError(DeviceError):
    """No answer came."""


class Refusal(DeviceError):
    """The device answered with a Modbus exception."""

    def __init__(self, code: int = ILLEGAL_ADDRESS, request: str = "a request") -> None:
        meaning = _MEANINGS.get(code, "device failure")
        super().__init__(f"refused {request}: {meaning} (exception {code})")
        self.code = code

    @property
    def is_passing(self) -> bool:
        """Whether the same request may well succeed later."""
        return self.code in (_WORKING, _BUSY)


class Link:
    """A connection to one unit, for one thread at a time. It reconnects when it is next used."""

    def __init__(self, address: str, unit: int, timeout_seconds: float) -> None:
        host, port = split_address(address)
        self._client = ModbusTcpClient(host, port=port, timeout=timeout_seconds, retries=0)
        self._unit = unit

    def read(self, address: int, count: int, table: Table = "holding") -> list[int]:
        """Read any number of registers, in as many requests as that takes."""
        words: list[int] = []
        for start in range(address, address + count, MOST_READ):
            words += self._read(start, min(MOST_READ, address + count - start), table)
        return words

    def write(self, address: int, words: Sequence[int], table: Table = "holding") -> None:
        request, unit = f"a write of {len(words)} at {address}", self._unit
        if table == "coil":
            bits = [bool(word) for word in words]
            self._ask(request, lambda: self._client.write_coils(address, bits, device_id=unit))
        else:
            values = list(words)
            self._ask(
                request, lambda: self._client.write_registers(address, values, device_id=unit)
            )

    def close(self) -> None:
        self._client.close()  # type: ignore[no-untyped-call]

    def _read(self, address: int, count: int, table: Table) -> list[int]:
        call = {
            "holding": self._client.read_holding_registers,
            "input": self._client.read_input_registers,
            "coil": self._client.read_coils,
            "discrete": self._client.read_discrete_inputs,
        }[table]
        request = f"a read of {count} at {address}"
        reply = self._ask(request, lambda: call(address, count=count, device_id=self._unit))
        # Bits come padded to whole bytes.
        words = list(reply.registers) or [int(bit) for bit in reply.bits[:count]]
        if len(words) != count:
            raise DeviceError(f"answered {request} with {len(words)}")
        return words

    def _ask(self, request: str, call: Callable[[], ModbusPDU]) -> ModbusPDU:
        if not self._client.connect():  # type: ignore[no-untyped-call]
            raise LinkError("cannot be reached")
        try:
            reply = call()
        except (ModbusException, OSError):
            # A late answer must not be taken for the answer to the next request.
            self.close()
            raise LinkError("does not answer") from None
        if not reply.isError():
            return reply
        if reply.exception_code in (_NO_PATH, _NO_ANSWER):
            raise LinkError(f"does not answer as unit {self._unit}")
        raise Refusal(reply.exception_code, request)


class Bank(Protocol):
    """The registers of a served unit. Its methods may raise Refusal or LinkError."""

    @property
    def delay_seconds(self) -> float:
        """How long each reply is held back."""

    def read(self, address: int, count: int) -> list[int]: ...

    def write(self, address: int, words: list[int]) -> None: ...


class Server:
    """Serves banks by unit number, on a thread of its own, until it is closed."""

    def __init__(self, address: str, banks: Mapping[int, Bank]) -> None:
        host, port = split_address(address)
        numeric = resolve(host)
        # pymodbus does not tell why it could not bind, so ask the system first.
        try:
            family = socket.AF_INET6 if ":" in numeric else socket.AF_INET
            socket.create_server((numeric, port), family=family).close()
        except OSError as error:
            raise ServiceError(f"cannot listen on {address}: {error.strerror}") from None
        self._loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._loop.run_forever, daemon=True)
        self._thread.start()
        self._server = self._run(_listen(numeric, port, banks))
        self.address = join_address(host, self._server.transport.sockets[0].getsockname()[1])

    def close(self) -> None:
        if self._loop.is_closed():
            return
        self._run(_stop(self._server))
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._loop.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _run(self, work: Coroutine[Any, Any, _Result]) -> _Result:
        return asyncio.run_coroutine_threadsafe(work, self._loop).result()


async def _listen(host: str, port: int, banks: Mapping[int, Bank]) -> Any:
    server: Any = ModbusTcpServer(SimDevice(0, [SimData(0)]), address=(host, port))
    # Its own stores hold fixed tables, and ours are worked out on demand.
    server.context = _Store(banks)
    await server.serve_forever(background=True)
    return server


async def _stop(server: Any) -> None:
    await server.shutdown()
    delayed = asyncio.all_tasks() - {asyncio.current_task()}
    for task in delayed:
        task.cancel()
    await asyncio.gather(*delayed, asyncio.sleep(0), return_exceptions=True)


class _Store:
    """Banks, under the method names that pymodbus calls."""

    def __init__(self, banks: Mapping[int, Bank]) -> None:
        self._banks = banks

    async def async_getValues(
        self, device_id: int, func_code: int, address: int, count: int = 1
    ) -> list[int] | ExcCodes:
        return await self._use(device_id, lambda bank: bank.read(address, count))

    async def async_setValues(
        self, device_id: int, func_code: int, address: int, values: list[int]
    ) -> ExcCodes | None:
        return await self._use(device_id, lambda bank: bank.write(address, list(map(int, values))))

    async def _use(self, unit: int, action: Callable[[Bank], _Result]) -> _Result | ExcCodes:
        if (bank := self._banks.get(unit)) is None:
            return ExcCodes(_NO_ANSWER)
        if bank.delay_seconds:
            await asyncio.sleep(bank.delay_seconds)
        try:
            return action(bank)
        except Refusal as refusal:
            return ExcCodes(refusal.code)
        except LinkError:
            return ExcCodes(_NO_ANSWER)
