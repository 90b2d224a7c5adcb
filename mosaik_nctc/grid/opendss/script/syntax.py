"""The words of an OpenDSS command, split and abbreviated as OpenDSS's own parser does it."""

import re
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

_QUOTES = {'"': '"', "'": "'", "(": ")", "[": "]", "{": "}"}
_TOKEN = re.compile(
    r"""[ \t]*
    (?: "([^"]*)"? | '([^']*)'? | \(([^)]*)\)? | \[([^\]]*)\]? | \{([^}]*)\}?
      | ((?:[^ \t,=!/]+|/(?!/))*) )""",
    re.VERBOSE,
)
_DELIMITER = re.compile(r"[ \t]*([,=]?)")


class Parameter(NamedTuple):
    """One `name=value`, or a bare value with an empty name."""

    name: str
    value: str
    written: str
    """The value with its quotes or brackets."""

    def __str__(self) -> str:
        return f"{self.name}={self.written}" if self.name else self.written

    @staticmethod
    def of(value: str, name: str = "") -> "Parameter":
        """A parameter in quotes that its value does not hold."""
        opening = next((mark for mark in "[({\"'" if _QUOTES[mark] not in value), '"')
        return Parameter(name, value, opening + value + _QUOTES[opening])


def parameters(command: str) -> Iterator[Parameter]:
    """The words of a command. As in OpenDSS, a comment or an empty value ends it."""
    position = 0
    while True:
        name = ""
        value, written, delimiter, position = _token(command, position)
        if delimiter == "=":
            name = value
            value, written, _, position = _token(command, position)
        if not value:
            return
        yield Parameter(name, value, written)


def _token(command: str, position: int) -> tuple[str, str, str, int]:
    token = _TOKEN.match(command, position)
    assert token is not None and token.lastindex is not None  # The pattern can match nothing.
    delimiter = _DELIMITER.match(command, token.end())
    assert delimiter is not None
    return token[token.lastindex], token[0].lstrip(" \t"), delimiter[1], delimiter.end()


def joined(words: Iterable[Parameter | str]) -> str:
    """The command that these words make."""
    return " ".join(map(str, words))


def quoted(name: str) -> str:
    """A name as one word of a command, between marks that it does not hold."""
    opening = next((mark for mark, closing in _QUOTES.items() if closing not in name), None)
    return name if opening is None else f"{opening}{name}{_QUOTES[opening]}"


class Vocabulary:
    """Names in OpenDSS's order, in which an abbreviation means the first that it fits."""

    def __init__(self, names: Iterable[str]) -> None:
        self.names = tuple(name.lower() for name in names)
        self._meanings: dict[str, str] = {}
        for name in reversed(self.names):
            self._meanings.update((name[:size], name) for size in range(1, len(name)))
        self._meanings.update((name, name) for name in self.names)

    def meaning(self, word: str) -> str:
        """The full name in lower case. An unknown word stays as it is."""
        return self._meanings.get(word.lower(), word.lower())

    def named(self, words: Sequence[Parameter]) -> list[Parameter]:
        """Give each value its full name. One without a name is the next after the last one."""
        following = 0
        result = []
        for word in words:
            name = self.meaning(word.name)
            if not name and following < len(self.names):
                name = self.names[following]
            if name in self._meanings:
                following = self.names.index(name) + 1
            result.append(word._replace(name=name))
        return result
