"""Whatever is in a file, reading it gives a result or an InputError. FUZZ_ROUNDS runs it for longer."""

import contextlib
import os
import random

import numpy as np
import pytest

from gaugebench.inputs import InputError, load_document, read_bath_log, read_table, read_traces

ROUNDS = int(os.environ.get("FUZZ_ROUNDS", 150))
SAMPLES = [
    "Time (s),T (°C),G1 (ohm)\n0,25.5,50.1\n1,30.5,50.7\n2,35.5,51.3\n3,40.5,51.9\n",
    "Log\nDate;Time;T;G1\n;;°C;kΩ\n1.2.2024;23:59:59;25,5;0,05\n2.2.2024;00:00:00;26,5;0,06\n",
    'gauge,T,R,notes\nG1,25,50,"a, b"\nG1,50,53,\nG2,25,101,\nG2,50,OVLD,x\n',
    "Samples\t2\t2\nY_Unit_Label\tV\tV\nDelta_X\t0.5\t0.5\nX_Value\tA\tB\n\t1.5\t2.5\n\t1.0\t2.0\n",
    "Gauge,25 °C,50 °C,75 °C\nG1,50.5,53.5,56.5\nG2,101,107,113\n",
    "# t  a  b\n0.0  1  2\n0.1  3  4\n0.2  5  6\n",
    "name: &a x\nsteps:\n  - {<<: {a: 1}, hot: 90 degC}\n  - [*a, 'b']\n",
]
PIECES = [
    *',;\t \n\r"#.-:()[]{}&*!e0\0²٣',
    "1e999",
    "1e308",
    "nan",
    "1,234",
    "12:00",
    "9/9/99",
    "Time",
    "°F",
    "\ufeff",
]


def mutated(rng):
    text = rng.choice(SAMPLES)
    for _ in range(rng.randint(1, 6)):
        at = rng.randrange(len(text) + 1)
        piece = rng.choice([rng.choice(PIECES), "", text[rng.randrange(len(text) + 1) :][:20]])
        text = text[:at] + piece + text[at + rng.choice([0, 0, 1, 5, 30]) :]
    raw = text.encode(rng.choice(["utf-8", "utf-8", "utf-16", "cp1252"]), "replace")
    return raw[: rng.randrange(len(raw) + 1)] if rng.random() < 0.1 else raw


def traces(path):
    with read_traces(path, rate=1.0 if path.stat().st_size % 2 else None) as result:
        assert result.read().shape == (len(result.names), len(result.time()))
        result.problems()


def bath_log(path):
    log = read_bath_log(path)
    assert all(len(ohms) == len(log.temperature) for ohms in log.resistance.values())


def table(path):
    result = read_table(path, expect=["gauge"])
    for row in result.rows:
        for column in result.columns:
            with contextlib.suppress(InputError):
                result.quantity(row, column.key, "ohm")


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("read", [traces, bath_log, table, load_document])
def test_damaged_text(saved, read):
    for seed in range(ROUNDS):
        content = mutated(random.Random(seed))
        try:
            read(saved(content))
        except InputError:
            pass
        except Exception as error:
            error.add_note(f"seed {seed}: {content!r}")
            raise


def test_values_survive_any_style_of_saving(saved):
    for seed in range(ROUNDS):
        rng = random.Random(seed)
        delimiter, decimal = rng.choice([",.", ";,", ";.", "\t,", "\t.", "|.", " .", " ,"])
        count, form = rng.randint(1, 4), rng.choice([".2f", "+.4e", ".5f"])
        values = [[format(rng.gauss(0, 300), form) for _ in range(count)] for _ in range(rng.randint(3, 9))]
        rows = [["time_s", *(f"G{n}" for n in range(count))]]
        rows += [[cell.replace(".", decimal) for cell in [f"{n / 4}", *row]] for n, row in enumerate(values)]
        quote, pad, tail = rng.choice(["", '"']), rng.choice(["", " "]), rng.choice(["", delimiter])
        lines = [(delimiter + pad).join(quote + cell + quote for cell in row) + tail for row in rows]
        lines.insert(rng.randint(0, len(lines)), rng.choice(["", delimiter * count, "# checked, 2 of 3"]))
        lines.insert(0, rng.choice(["", "Shot 12", "Rig 2, Mach 6.1; dry air", f"Operator{delimiter}Kim"]))
        text = rng.choice(["\n", "\r\n", "\r"]).join(lines)
        result = read_traces(saved(text, encoding=rng.choice(["utf-8", "utf-8-sig", "utf-16", "utf-16-le"])))
        assert (result.names, result.step) == (tuple(rows[0][1:]), 0.25), text
        np.testing.assert_array_equal(result.read().T, np.array(values, dtype=float), text)
