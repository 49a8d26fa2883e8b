"""The one error that bad input raises."""

from __future__ import annotations

import difflib
import os
from collections.abc import Iterable
from pathlib import Path

_MOST_SHOWN = 30


class InputError(Exception):
    """Something a person typed or saved cannot be used: where, why, and the likely fix.

    `errors` lists the single problems: this one alone, or those given to `InputError.of`.
    """

    def __init__(
        self,
        cause: str,
        *,
        path: str | os.PathLike[str] | None = None,
        line: int | None = None,
        column: int | str | None = None,
        fix: str | None = None,
    ) -> None:
        super().__init__(cause)
        self.cause = cause
        self.path = None if path is None else Path(path)
        self.line = line
        self.column = column
        self.fix = fix
        self._parts: tuple[InputError, ...] = ()

    @classmethod
    def of(cls, errors: Iterable[InputError]) -> InputError:
        """Join problems into one error that reports each on a line of its own."""
        parts = tuple({str(part): part for error in errors for part in error.errors}.values())
        if not parts:
            raise ValueError("there are no errors to join")
        first = parts[0]
        if len(parts) == 1:
            return first
        joined = cls(first.cause, path=first.path, line=first.line, column=first.column, fix=first.fix)
        joined._parts = parts
        return joined

    @property
    def errors(self) -> tuple[InputError, ...]:
        return self._parts or (self,)

    def __str__(self) -> str:
        if self._parts:
            lines = [str(part) for part in self._parts[:_MOST_SHOWN]]
            if len(self._parts) > _MOST_SHOWN:
                lines.append(f"... and {len(self._parts) - _MOST_SHOWN} more problems.")
            return "\n".join(lines)
        place = [] if self.path is None else [_as_typed(self.path)]
        if self.line is not None:
            place.append(f"line {self.line}")
        if self.column is not None:
            place.append(f"column {self.column if isinstance(self.column, int) else quote(self.column)}")
        text = " ".join(_sentence(part) for part in (self.cause, self.fix) if part)
        return f"{', '.join(place)}: {text}" if place else text


def did_you_mean(word: str, choices: Iterable[object]) -> str:
    """A sentence that offers the choice nearest to `word`, or else lists them."""
    names = [str(choice) for choice in choices]
    if near := nearest(word, names):
        return f"Did you mean {quote(near)}?"
    if not names:
        return "There is nothing to choose from."
    more = f" and {len(names) - _MOST_SHOWN} more" if len(names) > _MOST_SHOWN else ""
    return f"Choose from: {', '.join(printable(name) for name in names[:_MOST_SHOWN])}{more}."


def nearest(word: str, choices: Iterable[str]) -> str | None:
    folded = {choice.casefold(): choice for choice in choices}
    matches = difflib.get_close_matches(str(word)[:100].casefold(), folded, n=1, cutoff=0.65)
    return folded[matches[0]] if matches else None


def printable(text: str, *, longest: int = 60) -> str:
    """A user's text made short and harmless to a terminal."""
    short = text if len(text) <= longest else text[: longest - 3] + "..."
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in short)


def quote(text: object) -> str:
    return f"'{printable(str(text))}'"


def _sentence(text: str) -> str:
    text = text.strip()
    return text if text.endswith((".", "?", "!")) else text + "."


def _as_typed(path: Path) -> str:
    try:
        return str(path.relative_to(Path.cwd()))
    except (ValueError, OSError):
        return str(path)
