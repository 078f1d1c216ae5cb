"""The mass balance as published: Harmony Search, and a sweep of each channel."""

import math
import zlib

import numpy as np

from weirwatch.detectors.compiling import kernel
from weirwatch.detectors.influent import asm2d
from weirwatch.detectors.vocabulary import Mask, Vec

# A harmony is the shares of S_F, S_A, S_I and X_I in TCOD, of S_NH4 in TN and of S_PO4 in TP.
LOW = np.concatenate([asm2d.SHARE_LOW[:4], asm2d.MINERAL_LOW[:2]])
HIGH = np.concatenate([asm2d.SHARE_HIGH[:4], asm2d.MINERAL_HIGH[:2]])

MEMORY_SIZE = 10
MEMORY_RATE = 0.9  # the chance that a note comes from the memory
PITCH_RATE = 0.5  # and that it is then adjusted
WIDEST_PITCH, NARROWEST_PITCH = 0.3, 0.003  # of a note's range, first and last
ITERATIONS = 2000
CLOSE_ENOUGH = 0.001
IMPOSSIBLE = 1e30  # worse than any error
SWEEP = np.arange(1, 21) / 10
PATIENCE, HOPELESS = 300, 0.25  # a sweep's search ends if so many iterations leave such an error

MODULUS, MULTIPLIER = 2**31 - 1, 48271


@kernel
def draw(state: int) -> tuple[int, float]:
    """The next state and a number between 0 and 1, from Lehmer's generator."""
    state = state * MULTIPLIER % MODULUS
    return state, state / MODULUS


@kernel
def discord(harmony: Vec, contents: Vec, x: Vec) -> float:
    """The largest relative difference between computed and measured values (Eq. 1 to 5)."""
    remainder: float = 1 - harmony[0] - harmony[1] - harmony[2] - harmony[3]
    if remainder < 0:
        return IMPOSSIBLE * (1 - remainder)
    worst = 0.0
    for total in range(3):
        held = contents[total, 4] * remainder
        for fraction in range(4):
            held += contents[total, fraction] * harmony[fraction]
        mineral = harmony[4 + total] if total < 2 else 0.0
        worst = max(worst, abs(held * x[0] / x[1 + total] + mineral - 1))
    return worst


@kernel
def search(contents: Vec, x: Vec, state: int, enough: float, hopeless: float) -> tuple[float, Vec]:
    """The least error found, and its harmony. Each new harmony replaces the worst, if better."""
    memory, errors = np.zeros((MEMORY_SIZE, LOW.size)), np.full(MEMORY_SIZE, np.inf)
    harmony, best, worst = np.empty(LOW.size), 0, 0
    pitch, narrowing = WIDEST_PITCH, (NARROWEST_PITCH / WIDEST_PITCH) ** (1 / ITERATIONS)
    for iteration in range(MEMORY_SIZE + ITERATIONS):
        if iteration == PATIENCE and errors[best] > hopeless:
            break
        for note in range(LOW.size):
            state, chance = draw(state)
            state, pick = draw(state)
            width = HIGH[note] - LOW[note]
            if iteration < MEMORY_SIZE or chance >= MEMORY_RATE:
                value = LOW[note] + pick * width
            else:
                value = memory[int(pick * MEMORY_SIZE), note]
                if chance < MEMORY_RATE * PITCH_RATE:
                    state, shift = draw(state)
                    value += (2 * shift - 1) * pitch * width
            harmony[note] = min(max(value, LOW[note]), HIGH[note])
        pitch *= narrowing
        error = discord(harmony, contents, x)
        if error < errors[worst]:
            if error < errors[best]:
                best = worst
            errors[worst] = error
            for note in range(LOW.size):
                memory[worst, note] = harmony[note]
            if error <= enough:
                break
            for kept in range(MEMORY_SIZE):
                if errors[kept] > errors[worst]:
                    worst = kept
    return errors[best], memory[best]


class HarmonyBalance:
    """Answers as `ExactBalance` does. Each search is seeded from its row, so it repeats."""

    def __init__(self, contents: Vec) -> None:
        self.contents = contents

    def error(self, x: Vec) -> float:
        return self._search(x, CLOSE_ENOUGH, math.inf)[0]

    def factors(self, x: Vec, moved: Mask) -> tuple[float, float]:
        valid = [
            factor
            for factor in SWEEP.tolist()
            if self._search(np.where(moved, factor * x, x), asm2d.VALID_ERROR, HOPELESS)[0]
            <= asm2d.VALID_ERROR
        ]
        return (valid[0], valid[-1]) if valid else (math.nan, math.nan)

    def fractions(self, x: Vec) -> Vec:
        """One row: the search finds a solution, and knows nothing of the others."""
        harmony = self._search(x, CLOSE_ENOUGH, math.inf)[1]
        shares = np.append(harmony[:4], 1 - harmony[:4].sum())
        return np.concatenate([shares * x[0], harmony[4:] * x[1:3]])[None]

    def _search(self, x: Vec, enough: float, hopeless: float) -> tuple[float, Vec]:
        seed = 1 + zlib.crc32(x.tobytes()) % (MODULUS - 1)
        return search(self.contents, x, seed, enough, hopeless)
