"""Gaussian noise as a function of a key and a count, so that looking twice shows the same.

A table of quantiles stands in for a logarithm, which would cost more than a step. The noise
therefore ends at 4 standard deviations.
"""

from statistics import NormalDist

import numpy as np

from bddg_env._compiler import inlined

CELL_BITS = 12
FRACTION_BITS = 32 - CELL_BITS
_WORD = np.uint32(0xFFFFFFFF)  # Numba widens every product


def _quantiles(cells: int) -> np.ndarray:
    """The outer two give their cells the mean of the tail."""
    normal = NormalDist()
    inner = [normal.inv_cdf(k / cells) for k in range(1, cells)]
    last = 2 * cells * normal.pdf(inner[-1]) - inner[-1]
    return np.array([-last, *inner, last], np.float32)


QUANTILES = _quantiles(2**CELL_BITS)


@inlined
def mixed(key: np.uint32, count: np.uint32) -> np.uint32:
    """32 random bits, by the finaliser of MurmurHash3. JAX runs this same function."""
    bits = (key + count * np.uint32(0x9E3779B9)) & _WORD
    bits = ((bits ^ bits >> np.uint32(16)) * np.uint32(0x85EBCA6B)) & _WORD
    bits = ((bits ^ bits >> np.uint32(13)) * np.uint32(0xC2B2AE35)) & _WORD
    return bits ^ bits >> np.uint32(16)


@inlined
def gaussian(key: np.uint32, count: int) -> float:
    bits = mixed(key, np.uint32(count))
    cell = np.uintp(bits >> np.uint32(FRACTION_BITS))
    low, high = np.float64(QUANTILES[cell]), np.float64(QUANTILES[cell + np.uintp(1)])
    return low + (high - low) * (
        np.int64(bits & np.uint32(2**FRACTION_BITS - 1)) / 2**FRACTION_BITS
    )
