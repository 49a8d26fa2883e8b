"""fit."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from ..inputs.errors import InputError
from .options import Out
from .terminal import finish, say


class Points(StrEnum):
    AUTO = "auto"
    ROWS = "rows"
    PLATEAUS = "plateaus"


Text = str | None


def fit(
    log: Annotated[
        Path, typer.Argument(metavar="LOG", help="A table of temperatures and resistances, or a running log.")
    ],
    out: Out = None,
    plan: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Judge by the limits of this plan's alpha_r step.")
    ] = None,
    bench: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Take accuracies and leads from this bench file.")
    ] = None,
    cable: Annotated[
        Text, typer.Option(metavar="OHM", help="Lead resistance outside the bath, for every gauge.")
    ] = None,
    bath_leads: Annotated[
        Text, typer.Option(metavar="OHM", help="Copper leads in the bath, for every gauge.")
    ] = None,
    points: Annotated[
        Points, typer.Option(help="Whether each row is a point, or plateaus are to be found.")
    ] = Points.AUTO,
    steady_rate: Annotated[
        str, typer.Option(metavar="RATE", help="How still a plateau must be.")
    ] = "10 mK/min",
    temperature_column: Annotated[
        Text, typer.Option(metavar="NAME", help="The reference, if there are several.")
    ] = None,
    temperature_unit: Annotated[Text, typer.Option(metavar="UNIT", help="If the file gives none.")] = None,
    unit: Annotated[
        Text, typer.Option("--unit", metavar="UNIT", help="Of resistance, if the file gives none.")
    ] = None,
    time_column: Annotated[Text, typer.Option(metavar="NAME", help="The time, if it is not plain.")] = None,
    time_unit: Annotated[Text, typer.Option(metavar="UNIT", help="If the file gives none.")] = None,
    day_first: Annotated[
        bool | None, typer.Option("--day-first/--month-first", help="How to read 01/02/2030.")
    ] = None,
    sheet: Annotated[Text, typer.Option(metavar="NAME", help="The worksheet.")] = None,
    decimal: Annotated[Text, typer.Option(metavar="MARK", help="The decimal mark: point or comma.")] = None,
    encoding: Annotated[Text, typer.Option(metavar="NAME", help="The text encoding, such as cp1252.")] = None,
) -> None:
    """Find R0 and alpha_R from a bath log taken elsewhere."""
    from ..procedures.fitting import fit_log
    from ..reports.calibration import calibration_of
    from ..reports.wording import show

    results = fit_log(
        log,
        out=out,
        plan=plan,
        bench=bench,
        cable=_amount("--cable", cable, "ohm") if cable else None,
        bath_leads=_amount("--bath-leads", bath_leads, "ohm") if bath_leads else None,
        points=points.value,
        steady_rate=_amount("--steady-rate", steady_rate, "K/s", bare=False) or 1e-12,
        temperature_column=temperature_column,
        temperature_unit=temperature_unit,
        unit=unit,
        time_column=time_column,
        time_unit=time_unit,
        day_first=day_first,
        sheet=sheet,
        decimal=decimal,
        encoding=encoding,
    )
    width = max(len(subject.name) for subject in results.subjects)
    for name, values in calibration_of(results).items():
        if values.r0 and values.alpha_r:
            say(f"{name:<{width}}  R0 {show(values.r0)}   alpha_R {show(values.alpha_r)}")
    for note in results.notes:
        say(f"Note: {note}")
    finish(results)


def _amount(option: str, text: str, unit: str, *, bare: bool = True) -> float:
    from ..inputs.quantities import parse_quantity

    try:
        value = parse_quantity(text, unit, bare=bare)
    except ValueError as error:
        raise InputError(f"{option}: {error}") from None
    if value < 0:
        raise InputError(f"{option} cannot be negative")
    return value
