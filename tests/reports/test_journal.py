import math
import random

import numpy as np
import pytest

from gaugebench.inputs import InputError
from gaugebench.reports.journal import Journal, read_journal


@pytest.fixture
def written(tmp_path):
    journal = Journal(tmp_path / "journal.jsonl")
    for n in range(12):
        journal.append("reading", n * 1.5, {"data": {"Ω\n": 61.52 + n / 7, "open": None}}, sync=False)
    journal.close()
    return journal


def test_numbers_come_back_exactly(written):
    assert [entry["data"]["Ω\n"] for entry in read_journal(written.path).entries] == [
        61.52 + n / 7 for n in range(12)
    ]


def test_numpy_goes_in_and_nan_does_not(written):
    assert written.append("point", 1, {"data": np.arange(2)})["data"] == [0, 1]
    with pytest.raises(ValueError, match="JSON"):
        written.append("point", 1, {"data": math.nan})
    written.close()
    assert len(read_journal(written.path).entries) == 13


def test_a_journal_cut_anywhere_keeps_its_whole_lines_and_goes_on(written):
    whole = written.path.read_bytes()
    for length in range(0, len(whole), 7):
        written.path.write_bytes(whole[:length])
        journal = read_journal(written.path)
        kept = whole[:length].count(b"\n")
        assert journal.entries == written.entries[:kept]
        journal.append("event", 99, {"text": "again"}, sync=False)
        journal.close()
        assert [entry["n"] for entry in read_journal(written.path).entries] == list(range(kept + 1))


def test_the_zeros_that_a_power_cut_leaves_are_dropped(written):
    written.path.write_bytes(written.path.read_bytes() + b'{"n":12,"ki' + bytes(300) + b"\n" + bytes(50))
    assert read_journal(written.path).entries == written.entries


def test_a_changed_digit_names_its_line(written):
    written.path.write_bytes(written.path.read_bytes().replace(b"61.52,", b"61.53,"))
    with pytest.raises(InputError, match="line 1: the line is damaged"):
        read_journal(written.path)


def test_fuzzing_never_gives_a_wrong_number_or_loses_more_than_the_end(written):
    whole, rng, refused = written.path.read_bytes(), random.Random(4), 0
    for _ in range(900):
        data, at = bytearray(whole), rng.randrange(len(whole))
        data[at : at + rng.choice([0, 1, 1, 5, 200])] = rng.choice(
            [b"", b"\n", b"7", rng.randbytes(3), whole[:90]]
        )
        written.path.write_bytes(data)
        try:
            entries = read_journal(written.path).entries
        except InputError as error:
            refused += 1
            assert error.line
        else:
            assert entries == written.entries[: len(entries)]
            assert len(entries) >= 9
    assert refused > 600
