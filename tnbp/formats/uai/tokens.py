"""The numbers of a UAI file, one after another, with errors that name the line."""

from __future__ import annotations

import os
import re
from itertools import islice

import numpy as np

from tnbp.engine.model.semirings import Array
from tnbp.formats.text import FilePath, error_at, excerpt, read_text
from tnbp.support.errors import InputError

_NUMBER = re.compile(r"[+-]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][+-]?[0-9]+)?")
_NOT_IN_A_NUMBER = re.compile(r"[^0-9.eE+-]")
_LONGEST_INTEGER = 18


class Tokens:
    """A cursor over a file's words. Any whitespace separates them, and # starts a comment."""

    def __init__(self, path: FilePath) -> None:
        if not isinstance(path, str | os.PathLike):
            raise InputError(f"expected the path of a file, not {type(path).__name__}")
        self._path = path
        self._text = re.sub("#[^\n]*", "", read_text(path))
        self._words = self._text.split()
        self._position = 0

    @property
    def remaining(self) -> int:
        return len(self._words) - self._position

    def error(self, cause: str, offset: int = -1) -> InputError:
        """The error for the word at `offset` from the cursor: by default, the one just read."""
        number = max(0, min(self._position + offset, len(self._words) - 1))
        word = next(islice(re.finditer(r"\S+", self._text), number, None), None)
        line = self._text.count("\n", 0, word.start() if word else 0) + 1
        return error_at(self._path, line, cause)

    @property
    def position(self) -> int:
        """How many words have been read. Set it to read them again."""
        return self._position

    @position.setter
    def position(self, position: int) -> None:
        self._position = position

    def upcoming(self) -> list[str]:
        """All the words that are left, which stay unread."""
        return self._words[self._position :]

    def skip(self, word: str) -> bool:
        """Read the next word if it is this one, in any case."""
        found = self.remaining > 0 and self._words[self._position].upper() == word.upper()
        self._position += found
        return found

    def word(self, what: str) -> str:
        """The next word."""
        if not self.remaining:
            raise self.error(f"the file ends where {what} should be")
        self._position += 1
        return self._words[self._position - 1]

    def integer(self, what: str, minimum: int = 0, maximum: int | None = None) -> int:
        """The next word, as a whole number within bounds."""
        word = self.word(what)
        if not (word.isascii() and word.isdigit() and len(word) <= _LONGEST_INTEGER):
            raise self.error(f"{what} must be a whole number, not {excerpt(word)}")
        value = int(word)
        if value < minimum or (maximum is not None and value > maximum):
            bound = f"at least {minimum}" if value < minimum else f"at most {maximum}"
            raise self.error(f"{what} is {value}, but must be {bound}")
        return value

    def count(self, what: str, words_each: int = 1) -> int:
        """A number of items, which the rest of the file must be long enough to hold."""
        count = self.integer(what)
        if count * words_each > self.remaining:
            raise self.error(
                f"{what} is {count}, but only {self.remaining} numbers follow: "
                "the count is wrong, or the file is cut short"
            )
        return count

    def weights(self, count: int, what: str) -> Array:
        """The next `count` words, which exist, as finite non-negative floats."""
        words = self._words[self._position : self._position + count]
        try:
            if _NOT_IN_A_NUMBER.search("".join(words)):
                raise ValueError
            values = list(map(float, words))
        except ValueError:
            at = next(at for at, word in enumerate(words) if not _NUMBER.fullmatch(word))
            raise self.error(f"{what} holds {excerpt(words[at])}, not a number", at) from None
        if min(values) <= 0 or max(values) == np.inf:
            self._check_extremes(words, values, what)
        self._position += count
        return np.array(values)

    def _check_extremes(self, words: list[str], values: list[float], what: str) -> None:
        for at, (word, value) in enumerate(zip(words, values, strict=True)):
            if value < 0:
                raise self.error(f"{what} holds {excerpt(word)}, which is negative", at)
            if value == np.inf or (value == 0 and word.lower().partition("e")[0].strip("+-0.")):
                raise self.error(f"{what} holds {excerpt(word)}, past the range of a float", at)

    def finish(self, what: str) -> None:
        """Refuse words that are left over."""
        if self.remaining:
            word = excerpt(self._words[self._position])
            raise self.error(f"{word} comes after {what}: a count before it is wrong", 0)
