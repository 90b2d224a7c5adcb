"""Finds where a growing count first fails, in few trials, without trusting that it is one place."""

from collections.abc import Callable
from math import floor

FIRST_STRIDE = 0.1
MOST_GUESSES = 5
"""Poor guesses cost a search no more than this many trials."""


class Bisection:
    """`passed` holds each count tried. The first failure among them always ends the range."""

    def __init__(
        self,
        passes: Callable[[int], bool],
        most: int,
        checks: int,
        guess: Callable[[int], float | None] = lambda _: None,
    ) -> None:
        """`checks` counts just below the answer are tried as well. `guess` gets the lowest count
        that failed, and may say where failure begins."""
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
        stride, guesses = max(1, round(start * FIRST_STRIDE) if near else start), MOST_GUESSES
        while (count := self._next(stride)) is not None:
            if guesses and (guessed := self._guessed()) is not None:
                count, guesses = guessed, guesses - 1
            else:
                stride *= 2
            self.attempt(count)

    def _guessed(self) -> int | None:
        """The nearest count to the guess that is still open, unless it lies well outside."""
        low, high = self.last_pass, self.first_failure
        if high is None or high - (low or 0) < 2 or (guess := self._guess(high)) is None:
            return None
        return None if guess < (low or 0) - 1 else min(max(floor(guess), (low or 0) + 1), high - 1)

    def _next(self, stride: int) -> int | None:
        low, high = self.last_pass, self.first_failure
        if low is None:
            return max(high - stride, high // 2) if high else None
        if high is None and low < self._most:
            return min(low + stride, 2 * low or 1, self._most)
        if high is not None and high - low > 1:
            return (low + high) // 2
        below = range(low - 1, max(low - self._checks, 1) - 1, -1)
        return next((count for count in below if count not in self.passed), None)
