"""A Modbus server over TCP or a serial line, whose registers are worked out on demand."""

import asyncio
from collections.abc import Callable, Collection, Mapping
from typing import Any, Protocol, Self, TypeVar

from pymodbus.constants import ExcCodes
from pymodbus.server import ModbusSerialServer, ModbusTcpServer
from pymodbus.simulator import SimData, SimDevice

from gridloop.client.errors import ServiceError
from gridloop.client.services.channel import join_address, split_address
from gridloop.client.services.ports import listening_socket
from gridloop.field.modbus import BAUD, ILLEGAL_FUNCTION, NO_ANSWER, LinkError, Refusal, is_serial
from gridloop.field.serving import BackgroundLoop

_Result = TypeVar("_Result")


class Bank(Protocol):
    """The registers of a served unit. Its methods may raise Refusal or LinkError."""

    @property
    def delay_seconds(self) -> float:
        """How long each reply is held back."""

    @property
    def functions(self) -> Collection[int]:
        """The function codes that it knows. Any other is refused."""

    def read(self, address: int, count: int) -> list[int]: ...

    def write(self, address: int, words: list[int]) -> None: ...


class Server:
    """A Modbus server of banks by unit number, on a thread of its own until it is closed.

    `address` is HOST:PORT, or a serial port for RTU at 9600 baud with no parity.
    """

    def __init__(self, address: str, banks: Mapping[int, Bank]) -> None:
        place = address if is_serial(address) else _free_place(address)
        self._loop = BackgroundLoop("modbus")
        try:
            self._server = self._loop.run(_listen(place, banks))
        except RuntimeError:
            self._loop.close()
            raise ServiceError(f"cannot listen on {address}") from None
        self.address = address
        if not is_serial(address):
            port = self._server.transport.sockets[0].getsockname()[1]
            self.address = join_address(split_address(address)[0], port)

    def close(self) -> None:
        if self._loop.is_closed:
            return
        self._loop.run(self._server.shutdown())
        self._loop.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def _free_place(address: str) -> tuple[str, int]:
    """pymodbus does not tell why it could not bind, so ask the system first."""
    with listening_socket(address) as probe:
        return probe.getsockname()[0], split_address(address)[1]


async def _listen(place: str | tuple[str, int], banks: Mapping[int, Bank]) -> Any:
    unused = SimDevice(0, [SimData(0)])
    server: Any = (
        ModbusSerialServer(unused, port=place, baudrate=BAUD)
        if isinstance(place, str)
        else ModbusTcpServer(unused, address=place)
    )
    # Its own stores hold fixed tables, and ours are worked out on demand.
    server.context = _Store(banks)
    await server.serve_forever(background=True)
    return server


class _Store:
    """Banks, under the method names that pymodbus calls."""

    def __init__(self, banks: Mapping[int, Bank]) -> None:
        self._banks = banks

    async def async_getValues(
        self, device_id: int, func_code: int, address: int, count: int = 1
    ) -> list[int] | ExcCodes:
        return await self._use(device_id, func_code, lambda bank: bank.read(address, count))

    async def async_setValues(
        self, device_id: int, func_code: int, address: int, values: list[int]
    ) -> ExcCodes | None:
        return await self._use(
            device_id, func_code, lambda bank: bank.write(address, list(map(int, values)))
        )

    async def _use(
        self, unit: int, function: int, action: Callable[[Bank], _Result]
    ) -> _Result | ExcCodes:
        if (bank := self._banks.get(unit)) is None:
            return ExcCodes(NO_ANSWER)
        if function not in bank.functions:
            return ExcCodes(ILLEGAL_FUNCTION)
        if bank.delay_seconds:
            await asyncio.sleep(bank.delay_seconds)
        try:
            return action(bank)
        except Refusal as refusal:
            return ExcCodes(refusal.code)
        except LinkError:
            return ExcCodes(NO_ANSWER)
