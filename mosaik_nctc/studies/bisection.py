"""Finds where a growing count first fails, in few trials, without trusting that it is one place."""

from collections.abc import Callable
from itertools import takewhile
from math import ceil, floor, sqrt

FIRST_STRIDE = 0.1
GROWTH, GUIDED_GROWTH = 2, 1.5
"""A run far above the answer costs many times one below it, and guesses from there are poor."""
MOST_GUESSES = 8
"""Poor guesses cost a search no more than this many trials."""


class Bisection:
    """`passed` holds each count tried. The first failure among them always ends the range."""

    def __init__(
        self,
        passes: Callable[[int], bool],
        most: int,
        checks: int,
        guess: Callable[[int], float | None] | None = None,
    ) -> None:
        """`checks` counts just below the answer are tried as well. `guess` gets the lowest count
        that failed, and may say where failure begins. Give one only if failure is about monotone:
        the search then takes shorter strides."""
        self._passes, self._most, self._checks, self._guess = passes, most, checks, guess
        self.passed: dict[int, bool] = {}

    def attempt(self, count: int) -> bool:
        if count not in self.passed:
            self.passed[count] = self._passes(count)
        return self.passed[count]

    @property
    def first_failure(self) -> int | None:
        return min((count for count, passed in self.passed.items() if not passed), default=None)

    @property
    def last_pass(self) -> int | None:
        """The highest count that passed below every failure."""
        end = self.first_failure
        return max((count for count in self.passed if end is None or count < end), default=None)

    @property
    def monotone(self) -> bool:
        """False once a count has passed above one that failed."""
        end = self.first_failure
        return end is None or not any(self.passed[count] for count in self.passed if count > end)

    def search(self, start: int, near: bool) -> None:
        """With `near`, the answer is expected close to `start`, so the first strides are short."""
        self.attempt(start)
        short = sqrt(start) / 2 if self._guess else start * FIRST_STRIDE
        stride = max(1, round(short) if near else start)
        guessed: list[bool] = []
        while (count := self._next(stride)) is not None:
            if (better := self._guessed(guessed)) is None:
                self.attempt(count)
                stride *= 2
            else:
                guessed.append(self.attempt(better))

    def _guessed(self, before: list[bool]) -> int | None:
        """The open count nearest to the guess. `before` tells which earlier guesses passed: while
        they land on one side, each moves twice as far as the last, up to the range's middle."""
        low, high = self.last_pass or 0, self.first_failure
        if not self._guess or high is None or high - low < 2 or len(before) == MOST_GUESSES:
            return None
        if (guess := self._guess(high)) is None or guess < low - 1:
            return None
        streak = len(list(takewhile(lambda passed: passed == before[-1], before[::-1])))
        step = min(2**streak, (high - low) // 2)
        up, down = (step, 1) if before and before[-1] else (1, step)
        return min(max(floor(guess), low + up), high - down)

    def _next(self, stride: int) -> int | None:
        low, high = self.last_pass, self.first_failure
        if low is None:
            return max(high - stride, high // 2) if high else None
        if high is None and low < self._most:
            growth = GUIDED_GROWTH if self._guess else GROWTH
            return min(low + stride, ceil(growth * low) or 1, self._most)
        if high is not None and high - low > 1:
            return (low + high) // 2
        below = range(low - 1, max(low - self._checks, 1) - 1, -1)
        return next((count for count in below if count not in self.passed), None)
