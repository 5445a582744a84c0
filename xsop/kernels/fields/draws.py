"""Random draws for simulated fields, several times quicker than NumPy's.

The bits are SplitMix64's. Each function takes the generator's state, and returns the new one with the draw.
"""

import functools
import math

import numpy as np
from numba import int64, uint64

from xsop.kernels.compile import inner, jit
from xsop.kernels.keys import scramble
from xsop.kernels.splitmix import GOLDEN

TABLED = 256  # counts below this are thinned by looking up a table

# The ziggurat of Marsaglia and Tsang (2000): 256 layers of equal area under the normal density.
_TAIL, _AREA = 3.6541528853610088, 0.004928673233974655


def _layer_widths() -> np.ndarray:
    widths = [_AREA / math.exp(-(_TAIL**2) / 2), _TAIL]
    for _ in range(254):
        widths.append(math.sqrt(-2 * math.log(_AREA / widths[-1] + math.exp(-(widths[-1] ** 2) / 2))))
    return np.array([*widths, 0.0])


_WIDTHS = _layer_widths()
_HEIGHTS = np.exp(-(_WIDTHS**2) / 2)


@inner
def _bits(state: np.uint64) -> tuple[np.uint64, np.uint64]:
    state = state + GOLDEN
    return state, scramble(state)


@inner
def _uniform(state: np.uint64) -> tuple[np.uint64, float]:
    """Strictly between 0 and 1."""
    state, bits = _bits(state)
    return state, (int64(bits >> uint64(12)) + 0.5) * 2.0**-52


@inner
def _normal(state: np.uint64) -> tuple[np.uint64, float]:
    while True:
        state, bits = _bits(state)
        layer = bits & uint64(255)
        above = layer + uint64(1)
        x = (int64(bits) >> 11) * 2.0**-52 * _WIDTHS[layer]
        if abs(x) < _WIDTHS[above]:  # 99 times in 100
            return state, x
        state, u = _uniform(state)
        if layer == 0:
            while True:
                beyond = -math.log(u) / _TAIL
                state, v = _uniform(state)
                if -2 * math.log(v) > beyond * beyond:
                    return state, math.copysign(_TAIL + beyond, x)
                state, u = _uniform(state)
        if _HEIGHTS[layer] + u * (_HEIGHTS[above] - _HEIGHTS[layer]) < math.exp(-x * x / 2):
            return state, x


@inner
def _pick(state: np.uint64, table: np.ndarray, start: int, size: int) -> tuple[np.uint64, int]:
    """An outcome of the alias table of ``size`` entries, a power of two, from ``start`` on."""
    state, bits = _bits(state)
    column = bits & uint64(size - 1)
    entry = table[uint64(start) + column]
    return state, int64(column if bits < (entry & ~uint64(0xFFFF)) else entry & uint64(0xFFFF))


@jit
def _binomial(u: float, count: float, chance: float) -> float:
    """Inversion, taking the outcomes in turn from either side of the mode."""
    if chance == 1:
        return count
    low = high = np.floor((count + 1) * chance)
    choices = math.lgamma(count + 1) - math.lgamma(low + 1) - math.lgamma(count - low + 1)
    below = above = math.exp(choices + low * math.log(chance) + (count - low) * math.log1p(-chance))
    odds, mode = chance / (1 - chance), low
    u -= below
    while u > 0 and below + above > 1e-18:
        above *= (count - high) / (high + 1) * odds
        high, u = high + 1, u - above
        if u <= 0:
            return high
        below *= low / (count - low + 1) / odds
        low, u = low - 1, u - below
        if u <= 0:
            return low
    return mode


@inner
def thinned(state: np.uint64, count: float, chance: float, table: np.ndarray) -> tuple[np.uint64, float]:
    """A Binomial(count, chance) draw, with ``table`` from ``thinning_table(chance)``."""
    if count < TABLED:
        state, kept = _pick(state, table, int(count) * TABLED, TABLED)
        return state, float(kept)
    state, u = _uniform(state)
    return state, _binomial(u, count, chance) if chance > 0 else 0.0


@jit
def fill_normal(state: np.uint64, out: np.ndarray) -> None:
    """Fill a flat array with standard normal draws."""
    for k in range(out.size):
        state, out[k] = _normal(state)


@jit
def fill_tabled(state: np.uint64, table: np.ndarray, lowest: float, out: np.ndarray) -> None:
    """Fill a flat array with ``lowest`` plus draws from an ``alias_table``."""
    for k in range(out.size):
        state, outcome = _pick(state, table, 0, table.size)
        out[k] = lowest + outcome


def alias_table(chances: np.ndarray, size: int | None = None) -> np.ndarray:
    """Walker's table for up to 2^16 outcomes: each entry holds a column's own share in 48 bits, and its alias."""
    size = size or 1 << (chances.size - 1).bit_length()
    shares = [*(chances * (size / chances.sum())).tolist(), *[0.0] * (size - chances.size)]
    alias = [int(chances.argmax())] * size
    poor, rich = ([k for k in range(size) if (shares[k] < 1) == wanted] for wanted in (True, False))
    while poor and rich:
        k = poor.pop()
        alias[k] = giver = rich[-1]
        shares[giver] -= 1 - shares[k]
        if shares[giver] < 1:
            poor.append(rich.pop())
    own = np.clip(np.array(shares) * 2**48, 0, 2**48 - 1).astype(np.uint64)
    return own << np.uint64(16) | np.array(alias, np.uint64)


@functools.lru_cache(maxsize=32)
def thinning_table(chance: float) -> np.ndarray:
    """The alias tables of Binomial(count, chance) for every count below ``TABLED``, end to end."""
    law, tables = np.ones(1), []
    for _ in range(TABLED):
        tables.append(alias_table(law, TABLED))
        law = np.convolve(law, [1 - chance, chance])
    return np.concatenate(tables)
