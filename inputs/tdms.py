"""The channels of a LabVIEW TDMS file."""

from __future__ import annotations

import logging
from pathlib import Path
from typing import Any

import numpy as np
from nptdms import TdmsFile
from nptdms.log import log_manager

from .arrays import qualified, timing_in, unit_of
from .files import damaged
from .labels import split_label
from .recordings import Fill, Floats, Recording, Series
from .sheets import pick


def read_tdms(recording: Recording, part: str | None) -> None:
    log_manager.set_level(logging.CRITICAL)
    stream = recording.opened.enter_context(recording.path.open("rb"))
    file: Any = TdmsFile.open(stream)
    if file.file_status.incomplete_final_segment:
        recording.notes.append("The file was cut short while it was written, and its end is missing.")
    groups = [group.name for group in file.groups()]
    named = []
    for group in groups if part is None else [pick(part, groups, recording.path, "group")]:
        for channel in file[group].channels():
            if len(channel) and channel.dtype.kind in "iufM":
                own = dict(channel.properties)
                around = file.properties | file[group].properties
                properties = own | {key: value for key, value in around.items() if key not in own}
                name, unit = split_label(channel.name)
                unit = "s" if channel.dtype.kind == "M" else unit_of(own) or unit
                fill = _filler(recording.path, channel)
                named.append((group, Series(name, unit, len(channel), fill, timing=timing_in(properties))))
    recording.series = qualified(named)


def _filler(path: Path, channel: Any) -> Fill:
    def fill(out: Floats, _: int, start: int) -> None:
        with damaged(path, "TDMS"):
            values = channel.read_data(start, out.shape[1])
            if values.dtype.kind == "M":
                values = (values - channel[0]) / np.timedelta64(1, "s")
            out[0] = values

    return fill
