"""A gate exactly, by steps of free durations, at a locally least cost.

Several long words that cycle through the generators are brought to the gate and roughly optimised.
The best is optimised to the end: steps that fade are dropped, and steps are added where
Pontryagin's condition |⟨Λ, P*HP⟩| ≤ price fails.
"""

from __future__ import annotations

from collections.abc import Iterator
from itertools import takewhile

import numpy as np

from extremal.errors import InputError
from extremal.problems.bundle.pieces import Indices
from extremal.problems.maxplus.durations import EXACT, Rotations, Word, costate, descend, flat, land
from extremal.protocols import Array

STARTS = 8
"""How many random words are tried, at least."""
LENGTH = 4
"""The steps of a random word, for each dimension of the unitary group."""
STRETCHES, LONGEST = (1, 4, 16), 256
"""If no word reaches the gate, they get longer, as they must for generators that are much alike."""
ROUGH, FINE = (1.0, 0.2, 0.04), (1e-2, 2e-3, 4e-4)
"""The smoothing of |angle| while words compete, and for the winner."""
SHARP = 1e-9
"""The smoothing at the end."""
NEAR = 1e-5
"""A target that was typed to seven digits may lie this far from all that the generators reach."""
WORTH, ADDITIONS = 1e-3, 3
"""Steps are added for as long as that saves this share of the cost, but only so many times."""


def refined(
    generators: Array, costs: Array, target: Array, start: tuple[Indices, Array], up_to_phase: bool
) -> tuple[Indices, Array]:
    """The generator and the signed duration of each step. `start` is a guess of the same kind."""
    n = len(target)
    phases = np.trace(generators, axis1=1, axis2=2)[:, None, None] * np.eye(n) / n
    H = generators - phases * up_to_phase
    used = np.flatnonzero(np.abs(H).max(axis=(1, 2)) > EXACT * np.abs(generators).max(axis=(1, 2)))
    if not len(used):
        raise InputError("target cannot be refined, since no generator moves the gate")
    rotations, known = Rotations.of(H[used], costs[used]), np.isin(start[0], used)
    letters = np.searchsorted(used, start[0][known])
    guess = _merged(Word(rotations, letters, start[1][known] * rotations.rates[letters]))
    word = _cheapest(guess, _phases(target, guess) if up_to_phase else [target])
    return used[word.letters], word.angles / rotations.rates[word.letters]


def _phases(target: Array, guess: Word) -> list[Array]:
    """The n multiples of the target in SU(n), the nearest to the guess first."""
    n, gate = len(target), guess.products()[-1]
    angles = (2 * np.pi * np.arange(n) - np.angle(np.linalg.det(target))) / n
    multiples = np.exp(1j * angles)[:, None, None] * target
    return sorted(multiples, key=lambda U: float(np.linalg.norm(U - gate)))


def _cheapest(guess: Word, targets: list[Array]) -> Word:
    nearest, rivals, finished = np.inf, list[Word](), list[Word]()
    most = max(LONGEST // (LENGTH * targets[0].size), 1)
    stretches = takewhile(lambda k: k <= most and not (rivals or finished), STRETCHES)
    for start, target in (pair for k in stretches for pair in _starts(guess, targets, k)):
        word, error = land(start, target, np.ones(len(start.angles)), 100)
        nearest = min(nearest, error)
        if error > (NEAR if start is not guess else EXACT):
            continue
        gate = word.products()[-1]
        if start is guess:
            finished.append(_finished(word, gate))
        else:
            for smoothing in ROUGH:
                word = descend(word, gate, smoothing, 15, 1e-4)
            rivals.append(word)
    for word in sorted(rivals, key=Word.cost)[:2]:
        finished.append(_finished(word, word.products()[-1]))
    if not finished:
        advice = "; if only its phase is at fault, pass up_to_phase=True" * (len(targets) == 1)
        raise InputError(
            f"target seems out of the generators' reach: the nearest gate found is {nearest:.3g} "
            f"away{advice}"
        )
    return _extended(min(finished, key=lambda word: word.cost() * (1 + SHARP * len(word.angles))))


def _starts(guess: Word, targets: list[Array], stretch: int) -> Iterator[tuple[Word, Array]]:
    """The guess; the guess with room for more steps; and random words, for each phase in turn."""
    rng, count = np.random.default_rng(0), len(guess.rotations.H)
    cycles = -(-stretch * LENGTH * targets[0].size // count)
    letters = np.tile(np.arange(count), cycles)
    yield guess, targets[0]
    places = np.repeat(np.linspace(0, len(guess.angles), cycles).round().astype(np.intp), count)
    yield _inserted(guess, places, letters, rng.normal(0, 0.01, len(letters))), targets[0]
    for k in range(max(STARTS, len(targets))):
        angles = rng.normal(0, 0.5, len(letters))
        yield Word(guess.rotations, letters, angles), targets[k % len(targets)]


def _inserted(word: Word, places: Indices, letters: Indices, angles: Array) -> Word:
    both = np.insert(word.letters, places, letters), np.insert(word.angles, places, angles)
    return Word(word.rotations, *both)


def _merged(word: Word) -> Word:
    """Steps of one generator become one, where all the steps between them commute with it."""
    H = word.rotations.H
    commute = np.abs(H[:, None] @ H - H @ H[:, None]).max(axis=(2, 3)) <= EXACT / 100
    letters: list[int] = []
    angles: list[float] = []
    for letter, angle in zip(word.letters.tolist(), word.angles.tolist(), strict=True):
        k = len(letters) - 1
        while k >= 0 and letters[k] != letter and commute[letters[k], letter]:
            k -= 1
        if k >= 0 and letters[k] == letter:
            angles[k] += angle
        else:
            letters.append(letter)
            angles.append(angle)
    return Word(word.rotations, np.array(letters, np.intp), np.array(angles))


def _shortened(word: Word, gate: Array, least: float) -> Word:
    """Without its steps of less than this angle, if the others make up for them at little cost."""
    while least > EXACT / 100:
        long = np.abs(word.angles) > least
        short = _merged(Word(word.rotations, word.letters[long], word.angles[long]))
        short, error = land(short, gate, np.sqrt(np.abs(short.angles) + EXACT), 20)
        if error <= EXACT and short.cost() <= word.cost(least):
            return short
        least /= 10
    return word


def _finished(word: Word, gate: Array) -> Word:
    """A local minimum that is no dearer than the word, and has no steps of zero length."""
    start = word
    for smoothing in FINE:
        word = _shortened(descend(word, gate, smoothing, 40, 1e-6), gate, smoothing)
    word = min(word, start, key=Word.cost)
    for smoothing in (1e-5, 1e-6, *[SHARP] * 6):
        count = len(word.angles)
        word = _shortened(descend(word, gate, smoothing, 40, 1e-12), gate, max(smoothing, 1e-6))
        if smoothing == SHARP and len(word.angles) == count:
            break
    return word


def _extended(word: Word) -> Word:
    """With new steps in the middles and at the ends of the old, where they would pay."""
    gate, (H, *_, prices) = word.products()[-1], word.rotations
    for _ in range(ADDITIONS if len(word.angles) else 0):
        halves = Word(word.rotations, np.repeat(word.letters, 2), np.repeat(word.angles / 2, 2))
        P = halves.products()
        gains = np.abs(flat(P @ costate(word, SHARP) @ P.conj().mT) @ flat(H).T) - prices
        places = np.argsort(-gains.max(axis=1), kind="stable")[: gate.size]
        places = places[gains.max(axis=1)[places] > WORTH * prices.min()]
        longer = _inserted(halves, places, gains[places].argmax(axis=1), np.zeros(len(places)))
        longer = _finished(_merged(longer), gate) if len(places) else word
        if longer.cost() > (1 - WORTH) * word.cost():
            break
        word = longer
    return word
