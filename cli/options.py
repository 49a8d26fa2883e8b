"""Arguments that several commands share."""

from pathlib import Path
from typing import Annotated

import typer

Plan = Annotated[Path, typer.Argument(metavar="PLAN", help="The plan file.")]
Bench = Annotated[Path | None, typer.Option(metavar="FILE", help="Use this bench file, not the plan's.")]
Out = Annotated[
    Path | None, typer.Option(metavar="DIR", help="The run folder. Default: a new dated one under runs/.")
]
Seed = Annotated[
    int | None, typer.Option(metavar="N", min=0, help="Which simulated bench. Same seed, same run.")
]
Faults = Annotated[
    list[str] | None,
    typer.Option(
        metavar="SUBJECT:KIND", help="Put a fault into the simulated bench, as in G03:open. Repeatable."
    ),
]
Example = Annotated[
    str, typer.Option(metavar="NAME", help="demo, published-batch, shot, whole-bench or wide-band.")
]
