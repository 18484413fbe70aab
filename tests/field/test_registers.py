import math

import pytest

from gridloop.field.modbus import DeviceError
from gridloop.field.registers import Register


@pytest.mark.parametrize(
    ("register", "words", "value"),
    [
        (Register(0, "int16", scale=0.1), [0xFF85], -12.3),
        (Register(0, "uint32"), [1, 2], 65538),
        (Register(0, "uint32", "little"), [2, 1], 65538),
        (Register(0, "int32", scale=-0.001), [0xFFFE, 0x7960], 100),
        (Register(0, "float32", "little"), [0, 0x3FC0], 1.5),
        (Register(0, "float64"), [0xC004, 0, 0, 0], -2.5),
        (Register(0, "int64", "little"), [0xFFFE, 0xFFFF, 0xFFFF, 0xFFFF], -2),
        (Register(0, "bool", invert=True), [0], 1),
    ],
)
def test_both_ways(register, words, value):
    assert register.decode(words) == pytest.approx(value)
    assert register.encode(value) == words


def test_a_fault_bit():
    available = Register(0, bit=3, invert=True)
    assert [available.decode([word]) for word in (0b1000, 0b0111)] == [0, 1]


@pytest.mark.parametrize(
    ("type", "value"), [("int16", 32768), ("uint16", -1), ("float32", 1e39), ("int32", math.nan)]
)
def test_nothing_wraps_round(type, value):
    with pytest.raises(DeviceError, match="cannot hold"):
        Register(0, type).encode(value)
