"""Numbers with units, as typed in files and on the command line."""

from __future__ import annotations

import math
import re
from typing import Annotated, Any

from pydantic import Field, GetCoreSchemaHandler, GetJsonSchemaHandler
from pydantic_core import CoreSchema, core_schema

from .errors import quote
from .numerals import split_number, to_float
from .units import convert, converts

_NEVER_WRITTEN = ("1", "s^-0.5", "1/K", "J/(m^2 K s^0.5)")


def parse_quantity(text: str, unit: str, *, bare: bool = False) -> float:
    """The value of `text`, such as "1 kohm", in `unit`. Raises ValueError, saying how to write it.

    "degC" asks for a temperature, "K" for a temperature difference, and "1" or "" for a plain number.
    A number needs its unit, unless it is zero, the unit is one that nobody writes, or `bare` is set.
    """
    unit = unit or "1"
    parts = split_number(text)
    if parts is None or re.match(r"[\d.,:*^+-]", parts[1].removeprefix("1/").removeprefix("1 /")):
        wanted = "a number" if unit == "1" else f"a number with a unit, such as '2.5 {unit}'"
        raise ValueError(f"{quote(text)} is not {wanted}")
    number, given = parts
    value = to_float(number)
    if given:
        try:
            value = convert(value, given, unit)
        except ValueError as error:
            example = f"'{number}' or '{number} %'" if unit == "1" else f"'{number} {unit}'"
            raise ValueError(f"{error}. Write it like {example}") from None
    elif not (bare or value == 0 or _may_be_bare(unit)):
        raise ValueError(f"{quote(text)} has no unit. Write it like '{number} {unit}'")
    if not math.isfinite(value):
        raise ValueError(f"{quote(text)} is too large")
    if unit == "degC" and value < -273.15:
        raise ValueError(f"{quote(text)} is below absolute zero")
    return value


def _may_be_bare(unit: str) -> bool:
    return unit in _NEVER_WRITTEN or ("0.5" in unit and converts(unit, _NEVER_WRITTEN[-1]))


class _InUnit:
    def __init__(self, unit: str) -> None:
        self.unit = unit

    def _read(self, value: object) -> float:
        if isinstance(value, str):
            return parse_quantity(value, self.unit)
        if isinstance(value, bool) or not isinstance(value, int | float) or not math.isfinite(value):
            raise ValueError("one number is needed" + ("" if self.unit in ("", "1") else f", in {self.unit}"))
        return float(value)

    def __get_pydantic_core_schema__(self, source: Any, handler: GetCoreSchemaHandler) -> CoreSchema:
        return core_schema.no_info_before_validator_function(self._read, handler(source))

    def __get_pydantic_json_schema__(self, _: CoreSchema, __: GetJsonSchemaHandler) -> dict[str, Any]:
        return {"type": ["string", "number"], "x-unit": self.unit or "1"}


def in_unit(unit: str) -> Any:
    """For `Annotated[float, in_unit("W/m^2")]`: text is parsed, and a float is already in `unit`."""
    return _InUnit(unit)


def quantity(unit: str, **bounds: Any) -> Any:
    """A float type for a pydantic field, typed with a unit, with bounds such as `gt=0`."""
    return Annotated[float, Field(**bounds), in_unit(unit)]


Temperature = Annotated[float, in_unit("degC")]
TemperatureDifference = Annotated[float, in_unit("K")]
Seconds = Annotated[float, in_unit("s")]
Hertz = Annotated[float, in_unit("Hz")]
Ohms = Annotated[float, in_unit("ohm")]
Volts = Annotated[float, in_unit("V")]
Amperes = Annotated[float, in_unit("A")]
Metres = Annotated[float, in_unit("m")]
PerKelvin = Annotated[float, in_unit("1/K")]
Ratio = Annotated[float, in_unit("1")]
Tolerance = Annotated[Ratio, Field(ge=0, lt=1)]
