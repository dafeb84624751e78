"""Random numbers that are a function of what they are for, so that no value depends on which were drawn before it."""

import zlib

import numpy as np

from ionocast.arrays import FloatArray, IntArray

Keys = IntArray  # uint64


def keys(*parts: str | list[str] | int | IntArray) -> Keys:
    """One well-mixed key for each combination of the parts, which broadcast together."""
    key: Keys = np.zeros(1, np.uint64)
    for part in parts:
        key = key + _numbers(part)
        # The output function of SplitMix64 (Steele, Lea and Flood, 2014)
        key += np.uint64(0x9E3779B97F4A7C15)
        key ^= key >> np.uint64(30)
        key *= np.uint64(0xBF58476D1CE4E5B9)
        key ^= key >> np.uint64(27)
        key *= np.uint64(0x94D049BB133111EB)
        key ^= key >> np.uint64(31)
    return key


def _numbers(part: str | list[str] | int | IntArray) -> Keys:
    if isinstance(part, str | list):
        return np.array([zlib.crc32(text.encode()) for text in ([part] if isinstance(part, str) else part)], np.uint64)
    return np.asarray(part % 2**64 if isinstance(part, int) else part).astype(np.uint64)


def uniform_pair(key: Keys) -> FloatArray:
    """Two independent values between 0 and 1 for each key, along a new first axis."""
    return np.asarray((np.stack([key >> np.uint64(32), key & np.uint64(0xFFFFFFFF)]).astype(np.int64) + 0.5) / 2**32)


def normal_pair(key: Keys) -> FloatArray:
    """Two independent unit Gaussian values for each key, along a new first axis."""
    radius, turn = uniform_pair(key).astype(np.float32)
    angle = np.float32(2 * np.pi) * turn
    return np.asarray(np.sqrt(-2 * np.log(radius)) * np.stack([np.cos(angle), np.sin(angle)]), float)


def wandering_pair(key: Keys, steps: FloatArray) -> FloatArray:
    """Two unit Gaussian processes for each key, continuous in `steps` and independent over two steps."""
    whole = np.floor(steps).astype(np.int64)
    angle = np.pi / 2 * (steps - whole)
    before, after = (
        normal_pair(keys(key + whole.astype(np.uint64))),
        normal_pair(keys(key + (whole + 1).astype(np.uint64))),
    )
    return np.asarray(np.cos(angle) * before + np.sin(angle) * after)
