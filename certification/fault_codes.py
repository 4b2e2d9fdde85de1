"""The numbers that loggers and control systems write in place of a reading."""

import struct

# The limits of 16-, 24- and 32-bit registers and their neighbours, wherever the decimal mark has been put.
_REGISTERS = {str(2**bits - less) for bits in (15, 16, 23, 24, 31, 32) for less in range(3)} | {"2147484", "4294967"}
# A display full of nines, the over-range marks of Campbell's loggers, and the null of well logs.
_NINES = {"9" * digits for digits in range(3, 13)} | {"6999", "7999", "99925"}


def is_code(value: float) -> bool:
    """Whether this is a register's limit or a row of nines, also after a trip through single precision.

    >>> is_code(3276.699951), is_code(-7999), is_code(999999999), is_code(99.9), is_code(3275.0)
    (True, True, True, False, False)
    """
    size = abs(value)
    spellings = {f"{size:.{places}e}".partition("e")[0].replace(".", "").rstrip("0") for places in (6, 11)}
    if size >= 32 and spellings & _REGISTERS:
        return True
    return (size >= 1_000 or value <= -99.9) and size % 10 > 0 and bool(spellings & _NINES)


_SPELT = (float(f"{sign}{digits}e-{places}") for digits in _REGISTERS | _NINES for sign in "+-" for places in range(3))
# For a live value, which has no column around it to show that it is apart: those that are hardly ever a reading.
CODES = frozenset(
    spelling
    for code in _SPELT
    if is_code(code) and abs(code) >= 999
    for spelling in (code, struct.unpack("f", struct.pack("f", code))[0])
)
