"""Numbers in Modbus registers, and the fewest requests that carry a set of them."""

import math
import struct
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

from gridloop.field.modbus import MOST_READ, MOST_WRITTEN, DeviceError, Link, Table

WordOrder = Literal["big", "little"]

# Each type's code in `struct`.
TYPES = {
    "bool": "H",
    "int16": "h",
    "uint16": "H",
    "int32": "i",
    "uint32": "I",
    "int64": "q",
    "uint64": "Q",
    "float32": "f",
    "float64": "d",
}


@dataclass(frozen=True)
class Register:
    """value = raw * scale. `address` counts from 0, and "big" puts the high word first."""

    address: int
    type: str = "uint16"
    word_order: WordOrder = "big"
    scale: float = 1.0
    table: Table = "holding"
    # For a flag within a word, counted from the least significant.
    bit: int | None = None
    # Whether a flag means the opposite, as a fault flag does of `available`.
    invert: bool = False

    @property
    def size(self) -> int:
        return struct.calcsize(self._format) // 2

    def overlaps(self, other: "Register") -> bool:
        end = min(self.address + self.size, other.address + other.size)
        return self.table == other.table and max(self.address, other.address) < end

    def decode(self, words: Sequence[int]) -> float:
        (raw,) = struct.unpack(self._format, struct.pack(f">{self.size}H", *self._ordered(words)))
        if self.bit is not None:
            raw = raw >> self.bit & 1
        if self.type == "bool" or self.invert:
            raw = bool(raw) != self.invert
        return float(raw * self.scale)

    def encode(self, value: float) -> list[int]:
        """Raises DeviceError for a value that does not fit: wrapped round, it could change sign."""
        raw = value / self.scale
        try:
            if not math.isfinite(raw):
                raise OverflowError
            if self.type == "bool":
                raw = bool(round(raw)) != self.invert
            packed = struct.pack(self._format, raw if "float" in self.type else round(raw))
        except (OverflowError, struct.error):
            where = f"{self.type} with a scale of {self.scale:g}"
            raise DeviceError(f"cannot hold {value:g} in {where}") from None
        return self._ordered(struct.unpack(f">{self.size}H", packed))

    @property
    def _format(self) -> str:
        return ">" + TYPES[self.type]

    def _ordered(self, words: Sequence[int]) -> list[int]:
        return list(words if self.word_order == "big" else reversed(words))


def read_all(link: Link, registers: Mapping[str, Register]) -> dict[str, float]:
    values = {}
    for start, count, run in _runs(registers, MOST_READ):
        words = link.read(start, count, registers[run[0]].table)
        for name in run:
            offset = registers[name].address - start
            values[name] = registers[name].decode(words[offset : offset + registers[name].size])
    return values


def write_all(link: Link, registers: Mapping[str, Register], values: Mapping[str, float]) -> None:
    """Write the values that have a register, or none if any does not fit."""
    wanted = {name: registers[name] for name in values if name in registers}
    words = {name: register.encode(values[name]) for name, register in wanted.items()}
    for start, _, run in _runs(wanted, MOST_WRITTEN):
        link.write(start, [word for name in run for word in words[name]], wanted[run[0]].table)


def _runs(registers: Mapping[str, Register], most: int) -> Iterator[tuple[int, int, list[str]]]:
    """Start, count and names of each request. None spans a gap, which devices may refuse."""
    run: list[str] = []
    start = end = 0
    for name, at in sorted(registers.items(), key=lambda item: (item[1].table, item[1].address)):
        stop = at.address + at.size
        if run and (at.table != registers[run[0]].table or at.address > end or stop - start > most):
            yield start, end - start, run
            run = []
        if not run:
            start = end = at.address
        run.append(name)
        end = max(end, stop)
    if run:
        yield start, end - start, run
