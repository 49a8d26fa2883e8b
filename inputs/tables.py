"""Small tables of text and numbers, such as gauge lists."""

from __future__ import annotations

import csv
import io
import os
import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path

from .errors import InputError
from .files import decode, read_start
from .numerals import split_number, to_float
from .quantities import parse_quantity


@dataclass(frozen=True)
class Column:
    name: str
    key: str
    unit: str | None


@dataclass(frozen=True)
class Row:
    line: int
    cells: dict[str, str]


@dataclass
class Table:
    path: Path
    columns: list[Column]
    rows: list[Row]
    notes: list[str] = field(default_factory=list)
    decimal: str | None = None

    def quantity(self, row: Row, key: str, unit: str) -> float | None:
        """The cell's value in `unit`, or None if it is empty."""
        text = row.cells.get(key, "")
        if not text:
            return None
        column = next(column for column in self.columns if column.key == key)
        try:
            if parts := split_number(text):
                given = parts[1] or column.unit or ""
                note = f"Column '{column.name}' has no unit, and was taken to be in {unit}."
                if not given and unit not in ("", "1") and note not in self.notes:
                    self.notes.append(note)
                text = f"{to_float(parts[0], self.decimal)!r} {given}"
            return parse_quantity(text, unit, bare=True)
        except ValueError as error:
            raise InputError(str(error), path=self.path, line=row.line, column=column.name) from None


def read_table(
    path: str | os.PathLike[str],
    *,
    expect: Iterable[str] = (),
    sheet: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> Table:
    """Read a table. `expect` names columns that mark the header, when titles stand above it."""
    path = Path(path)
    text, notes = decode(read_start(path, 20_000_000, limit=20_000_000), path, encoding)
    reader = csv.reader(io.StringIO(text), delimiter=max(",;\t", key=text.count))
    lines = [(reader.line_num, [cell.strip() for cell in cells]) for cells in reader]
    lines = [(line, cells) for line, cells in lines if any(cells) and not cells[0].startswith("#")]
    if not lines:
        raise InputError("the file holds no table", path=path)
    wanted = {_column(name).key for name in expect}
    top = max(range(len(lines)), key=lambda i: len(wanted & {_column(cell).key for cell in lines[i][1]}))
    columns = [_column(cell) for cell in lines[top][1]]
    rows = [
        Row(
            line,
            {c.key: cell for c, cell in zip(columns, cells + [""] * len(columns), strict=False) if c.key},
        )
        for line, cells in lines[top + 1 :]
    ]
    return Table(path, [column for column in columns if column.key], rows, notes, decimal)


def _column(text: str) -> Column:
    match = re.fullmatch(r"(.+?)\s*[(\[](.+)[)\]]", text)
    name, unit = match.groups() if match else (text, None)
    return Column(name, re.sub(r"\W+", "_", name.lower()).strip("_"), unit)
