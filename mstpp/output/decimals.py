"""Write numbers as ASCII, just as `repr` does, from within compiled code.

A float's shortest digits come from the Schubfach algorithm (Giulietti, *The Schubfach way to render doubles*).
"""

import numpy as np
from numba.extending import register_jitable

from mstpp._core.arrays import Array

# The most characters of any number, as in -1.2345678901234567e-100.
LONGEST = 24

_LEAST_POWER, _GREATEST_POWER = -324, 292
_ZERO, _POINT, _MINUS, _PLUS, _E = b"0.-+e"
_HIDDEN_BIT, _LEAST_EXPONENT = 1 << 52, -1074
_LOW_32, _LOW_63 = np.uint64(2**32 - 1), np.uint64(2**63 - 1)
_ONE, _TEN, _32, _63 = np.uint64(1), np.uint64(10), np.uint64(32), np.uint64(63)
_TENS = 10 ** np.arange(20, dtype=np.uint64)


def _leading_bits(power: int) -> tuple[int, int]:
    """Return the first 126 bits of ``10 ** -power``, rounded up, in two halves."""
    scaled = (10 ** max(-power, 0) << 1200) // 10 ** max(power, 0)
    return divmod((scaled >> scaled.bit_length() - 126) + 1, 2**63)


_SCALES = np.array([_leading_bits(power) for power in range(_LEAST_POWER, _GREATEST_POWER + 1)], np.uint64)


@register_jitable
def _high_product(a: np.uint64, b: np.uint64) -> np.uint64:
    """Return the upper 64 bits of ``a * b``."""
    a_high, a_low, b_high, b_low = a >> _32, a & _LOW_32, b >> _32, b & _LOW_32
    middle = a_high * b_low + (a_low * b_low >> _32)
    return a_high * b_high + (middle >> _32) + (a_low * b_high + (middle & _LOW_32) >> _32)


@register_jitable
def _scaled(value: int, power: int) -> np.int64:
    """Return `value` times the leading bits of ``10 ** -power``, over ``2 ** 127``, made odd if it is not whole."""
    high, low, factor = _SCALES[power - _LEAST_POWER, 0], _SCALES[power - _LEAST_POWER, 1], np.uint64(value)
    fraction = (high * factor >> _ONE) + _high_product(low, factor)
    whole = _high_product(high, factor) + (fraction >> _63)
    return np.int64(whole | (fraction & _LOW_63) + _LOW_63 >> _63)


@register_jitable
def _shortest(bits: int) -> tuple[np.int64, int]:
    """Return the fewest digits, and their power of ten, that are read back as the positive float with these bits."""
    biased, mantissa = bits >> 52, bits & _HIDDEN_BIT - 1
    # Below a power of two, floats lie twice as close.
    lopsided = 1 if mantissa == 0 and biased > 1 else 0
    mantissa, exponent = (mantissa | _HIDDEN_BIT, biased - 1075) if biased else (mantissa, _LEAST_EXPONENT)
    # In fixed point, the three constants are log10(2), log10(4 / 3) and log2(10).
    power = exponent * 661_971_961_083 - lopsided * 274_743_187_321 >> 41
    shift = exponent + (-power * 913_124_641_741 >> 38) + 2
    # In quarters of 10 ** power: the float, and the ends of the interval that rounds to it.
    value = _scaled(4 * mantissa << shift, power)
    low = _scaled(4 * mantissa - 2 + lopsided << shift, power) + (mantissa & 1)
    high = _scaled(4 * mantissa + 2 << shift, power) - (mantissa & 1)
    below = value >> 2
    for step in (10, 1):
        down = below - below % 10 if step == 10 else below
        down_fits, up_fits = low <= 4 * down, 4 * (down + step) <= high
        if down_fits != up_fits:
            return (down if down_fits else down + step), power
    return below + ((value & 3) + (below & 1) > 2), power


@register_jitable
def _length(digits: np.uint64) -> int:
    length = 1
    while length < len(_TENS) and digits >= _TENS[length]:
        length += 1
    return length


@register_jitable
def _put_digits(out: Array, at: int, digits: np.uint64, length: int) -> int:
    """Write the last `length` digits, with any leading zeros."""
    for position in range(at + length - 1, at - 1, -1):
        out[position] = _ZERO + np.int64(digits % _TEN)
        digits //= _TEN
    return at + length


@register_jitable
def put_integer(out: Array, at: int, value: int) -> int:
    """Write `value` in the bytes `out` from position `at`, and return the position after it."""
    out[at] = _MINUS
    digits = np.uint64(-(value + 1)) + _ONE if value < 0 else np.uint64(value)
    return _put_digits(out, at + (value < 0), digits, _length(digits))


@register_jitable
def put_float(out: Array, at: int, bits: int) -> int:
    """Do the same for the finite float that has these 64 `bits`."""
    out[at] = _MINUS
    at, bits = at + (bits < 0), bits & 2**63 - 1
    found, power = _shortest(bits) if bits else (np.int64(0), 0)
    digits = np.uint64(found)
    while digits and not digits % _TEN:
        digits, power = digits // _TEN, power + 1
    length = _length(digits)
    exponent = power + length - 1
    scientific = not -4 <= exponent < 16
    decimals = length - 1 if scientific else max(-power, 1)
    if not scientific and power >= 0:
        digits, length = digits * _TENS[power + 1], length + power + 1
    end = _put_digits(out, at, digits, max(length, decimals + 1))
    if decimals:
        for position in range(end, end - decimals, -1):
            out[position] = out[position - 1]
        out[end - decimals] = _POINT
        end += 1
    if not scientific:
        return end
    out[end], out[end + 1] = _E, _MINUS if exponent < 0 else _PLUS
    return _put_digits(out, end + 2, np.uint64(abs(exponent)), 2 + (abs(exponent) >= 100))
