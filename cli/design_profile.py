"""The profiles that `gaugebench design averaging` reads, and the table it prints."""

import math
from pathlib import Path
from typing import Any

from ..inputs.errors import InputError, quote
from ..inputs.tables import Column, Row, Table, read_table
from ..reducers import Profile, averaging_error, polynomial_profile, widest_gauge
from .design_text import percent, show
from .design_text import table as as_table

_POSITION_KEYS = ("position", "x", "s", "distance")


def read_profile(
    path: Path, width: float | None
) -> tuple[list[tuple[float, float | None, float]], list[str]]:
    """Each gauge's (position, width, reading), and what was assumed. `width` outranks the file's."""
    table = read_table(path, expect=(*_POSITION_KEYS, "width"))
    by_key = {column.key: column for column in table.columns}
    position = next((by_key[key] for key in _POSITION_KEYS if key in by_key), None)
    others = [column for column in table.columns if column is not position and column.key != "width"]
    values = [by_key["value"]] if "value" in by_key else others
    if position is None or len(values) != 1:
        found = ", ".join(quote(column.name) for column in table.columns)
        fix = "Head them like 'position (mm)', 'value' and, if you wish, 'width (mm)'"
        raise InputError(
            f"one column of positions and one of values are needed, not {found}", path=path, fix=fix
        )
    if not table.rows:
        raise InputError("the table has no readings", path=path)

    readings = []
    for row in table.rows:
        span = width
        if span is None and "width" in by_key and (span := _cell(table, row, by_key["width"], "m")) <= 0:
            raise InputError(
                "a width must be positive", path=path, line=row.line, column=by_key["width"].name
            )
        readings.append((_cell(table, row, position, "m"), span, _reading(table, row, values[0])))
    return readings, table.notes


def parse_polynomial(text: str, scale: float, cusp: float | None) -> Profile:
    try:
        terms = [float(term) / scale**power for power, term in enumerate(text.split(","))]
        return polynomial_profile(terms, cusp=cusp)
    except (ValueError, ArithmeticError):
        fix = "Write them like 85,0,-13, the constant first"
        raise InputError(f"--polynomial: {quote(text)} is not a list of usable numbers", fix=fix) from None


def assess_gauge(
    shape: Profile, position: float, width: float | None, reading: float | None, allowed: float | None
) -> dict[str, Any]:
    row: dict[str, Any] = {"position": position}
    if width is not None:
        exact, series = map(float, averaging_error(shape, position, width))
        value = float(shape(position)) if reading is None else reading
        corrected = value / (1 + exact) if exact > -1 else None
        row |= {
            "value": value,
            "width": width,
            "error": exact,
            "series_error": series,
            "corrected": corrected,
        }
    if allowed is not None:
        widest = widest_gauge(shape, position, allowed)
        row["widest"] = widest if math.isfinite(widest) else None
    return row


def gauge_table(rows: list[dict[str, Any]], allowed: float | None) -> list[str]:
    columns = {
        "position": ("Position", lambda x: show(x, "m")),
        "value": ("Value", "{:.5g}".format),
        "width": ("Width", lambda x: show(x, "m")),
        "error": ("Exact error", percent),
        "series_error": ("By series", percent),
        "corrected": ("Corrected", lambda x: "-" if x is None else f"{x:.5g}"),
        "widest": (f"Widest for {100 * (allowed or 0):g} %", lambda x: "any" if x is None else show(x, "m")),
    }
    shown = {key: column for key, column in columns.items() if key in rows[0]}
    lines = as_table(
        [title for title, _ in shown.values()], [[shown[k][1](row[k]) for k in shown] for row in rows]
    )
    if "corrected" in shown:
        lines.append(
            "Corrected is value / (1 + error): the local flux, if the value was read by such a gauge."
        )
    return lines


def _reading(table: Table, row: Row, column: Column) -> float:
    """Errors are relative, so the value stays in whatever unit the file has."""
    return _cell(table, row, column, column.unit or "1")


def _cell(table: Table, row: Row, column: Column, unit: str) -> float:
    value = table.quantity(row, column.key, unit)
    if value is None:
        raise InputError("the cell is empty", path=table.path, line=row.line, column=column.name)
    return value
