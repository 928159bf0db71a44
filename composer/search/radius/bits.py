"""Sets of points or sites as arrays of 64-bit words, for kernels."""

from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic

from composer.arrays import Array, Ints
from composer.compiled import lean_kernel

ONE = np.uint64(1)


@intrinsic
def count_bits(typing_context: Any, word: Any) -> Any:
    return types.int64(types.uint64), lambda context, builder, signature, args: builder.ctpop(
        args[0]
    )


@lean_kernel
def lowest_bit(word: np.uint64) -> int:
    return count_bits(~word & (word - ONE))


@lean_kernel
def has_bit(words: Array, position: int) -> bool:
    return (words[position >> 6] >> np.uint64(position & 63)) & ONE == ONE


@lean_kernel
def set_bit(words: Array, position: int, value: bool) -> None:
    bit = ONE << np.uint64(position & 63)
    words[position >> 6] = words[position >> 6] | bit if value else words[position >> 6] & ~bit


@lean_kernel
def copy_words(source: Array, target: Array) -> None:
    for at in range(len(source)):
        target[at] = source[at]


@lean_kernel
def count_common(one: Array, other: Array, enough: int) -> int:
    """How many bits two sets share; it may stop counting at `enough`."""
    count = 0
    for chunk in range(0, len(one), 64):
        left, right = one[chunk : chunk + 64], other[chunk : chunk + 64]
        for at in range(len(left)):
            count += count_bits(left[at] & right[at])
        if count >= enough:
            break
    return count


@lean_kernel
def draw(state: Ints) -> int:
    """A random number of 31 bits, from a linear congruential generator."""
    state[0] = state[0] * 6364136223846793005 + 1442695040888963407
    return (state[0] >> 32) & 0x7FFFFFFF


@lean_kernel
def draw_member(state: Ints, words: Array) -> int:
    """A member of a random word that has any, or -1."""
    at = draw(state) % len(words)
    for _ in range(len(words)):
        word = words[at]
        if word:
            for _ in range(draw(state) % count_bits(word)):
                word &= word - ONE
            return 64 * at + lowest_bit(word)
        at = at + 1 if at + 1 < len(words) else 0
    return -1
