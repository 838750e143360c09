"""Bulk matching: `planner.book.targeting.matches` on 64 profiles at a time, one bit for each."""

from collections.abc import Iterator
from functools import reduce

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from planner.book.targeting import And, Expression, Not, Or, Test
from planner.solver.jit import kernel
from planner.supply.arrays import Flags, Ints, Keys, offsets
from planner.supply.profiles import Profiles
from planner.supply.vocabulary import Kinds

Bits = Keys
"""A set of a block's profiles. Bits past the block's end mean nothing."""

_BLOCK_BITS = 1 << 28


def blocks(count: int, profiles: Profiles) -> Iterator[slice]:
    """Ranges of `count` profiles, short enough that a block's bits take some tens of megabytes."""
    tests = sum(len(vocabulary.tests) for vocabulary in profiles.vocabularies.values())
    size = int(np.clip(_BLOCK_BITS // (1 + tests + 2 * len(profiles.contracts)), 1024, 1 << 17))
    return (slice(start, start + size) for start in range(0, count, size))


class Block:
    """Some profiles, ready to be matched."""

    def __init__(self, profiles: Profiles, members: Ints) -> None:
        self.size = len(members)
        self._profiles = profiles
        self._members = members
        self._everyone = _packed(np.ones(self.size, np.bool_))
        self._pretargeted = _packed(profiles.pretargeted.values[members])
        named = profiles.named.values[members]
        self._named = _passing(named, profiles.candidates, len(profiles.contracts) + 1)
        self._tests: dict[Test, Bits] = {}

    def matching(self, expression: Expression) -> Bits:
        match expression:
            case And(parts):
                return reduce(np.bitwise_and, map(self.matching, parts), self._everyone)
            case Or(parts):
                return reduce(np.bitwise_or, map(self.matching, parts), ~self._everyone)
            case Not(part):
                return ~self.matching(part)
            case _:
                if expression not in self._tests:
                    self._run_tests_on(expression.attribute)
                return self._tests[expression]

    def eligible(self, position: int) -> Bits:
        """The profiles that the contract at this position may take, whatever the time."""
        targeted = self.matching(self._profiles.contracts[position].targeting) | self._pretargeted
        bits: Bits = targeted & (self._named[position] | self._named[-1])
        return bits

    def transposed(self, sets: list[Bits]) -> tuple[Ints, Ints]:
        """For each profile, the positions of the sets that hold it, as CSR arrays."""
        bits = np.array(sets, np.uint64).reshape(len(sets), len(self._everyone))
        indptr = np.zeros(64 * bits.shape[1] + 1, np.int64)
        _transpose(bits, indptr[1:], np.empty(0, np.int32))
        np.cumsum(indptr, out=indptr)
        indices = np.empty(indptr[-1], np.int32)
        _transpose(bits, indptr.copy(), indices)
        return indptr[: self.size + 1], indices[: indptr[self.size]]

    def _run_tests_on(self, attribute: str) -> None:
        vocabulary = self._profiles.vocabularies[attribute]
        kinds = self._profiles.kinds[attribute].values[self._members]
        passing = _passing(kinds, vocabulary, len(vocabulary.tests))
        self._tests.update(zip(vocabulary.tests, passing, strict=True))


def _packed(flags: Flags) -> Bits:
    padded = np.concatenate((flags, np.zeros(-len(flags) % 64, np.bool_)))
    return np.packbits(padded, bitorder="little").view(np.uint64)


def _passing(kinds: Ints, known: Kinds, tests: int) -> Bits:
    """For each test, the profiles whose kind passes it."""
    present, counts = np.unique(kinds, return_counts=True)
    bits = np.zeros((tests, -(-len(kinds) // 64)), np.uint64)
    members, whole = np.argsort(kinds), np.empty(bits.shape[1], np.uint64)
    _mark(bits, present, offsets(counts), members, known.indptr.values, known.passed.values, whole)
    return bits


@kernel
def _mark(
    bits: Bits, kinds: Ints, starts: Ints, members: Ints, indptr: Ints, passed: Ints, whole: Bits
) -> None:
    """A rare kind sets its bits one by one. A common one is built once, in `whole`, and copied."""
    words = bits.shape[1]
    for at in range(len(kinds)):
        alike = members[starts[at] : starts[at + 1]]
        tests = passed[indptr[kinds[at]] : indptr[kinds[at] + 1]]
        if 8 * len(alike) < words:
            for test in tests:
                for member in alike:
                    bits[test, member >> 6] |= np.uint64(1) << np.uint64(member & 63)
        else:
            whole[:] = 0
            for member in alike:
                whole[member >> 6] |= np.uint64(1) << np.uint64(member & 63)
            for test in tests:
                for word in range(words):
                    bits[test, word] |= whole[word]


@kernel
def _transpose(bits: Bits, cursor: Ints, indices: Ints) -> None:
    """Advance each profile's cursor once for each set that holds it, filling `indices` if given."""
    sets, words = bits.shape
    # Eight words are one cache line of a set, and their 512 profiles stay in the cache too.
    for first in range(0, words, 8):
        for position in range(sets):
            for word in range(first, min(first + 8, words)):
                left = bits[position, word]
                while left:
                    member = 64 * word + np.int64(trailing_zeros(left))
                    left &= left - np.uint64(1)
                    if len(indices):
                        indices[cursor[member]] = position
                    cursor[member] += 1
