import dataclasses
import json
import math

import numpy as np
import pytest

from gaugebench.inputs.errors import InputError
from gaugebench.reports import BudgetLine, read_results
from gaugebench.reports.results_json import results_json

MINIMAL = {
    "format": 1,
    "verdict": "pass",
    "simulated": True,
    "measurements": [
        {"step": "sweep", "procedure": "alpha_r", "subject": "G01", "name": "alpha_r", "unit": "1/K"}
        | {"value": 0.002384, "standard_uncertainty": 1.1e-6, "low": 0.0008, "high": 0.003, "verdict": "pass"}
    ],
}


def saved(folder, content):
    (folder / "results.json").write_text(
        content if isinstance(content, str) else json.dumps(content), "utf-8"
    )
    return folder


def test_the_promised_keys_are_written(qualification, measurement):
    document = json.loads(results_json(qualification(measurements=[measurement(low=0.0008, high=0.003)])))
    assert (document["format"], document["verdict"], document["simulated"]) == (1, "pass", True)
    assert document["measurements"][0].items() >= MINIMAL["measurements"][0].items()
    assert "plots" not in document


def test_everything_but_plots_and_tables_comes_back(qualification, tmp_path):
    results = qualification(failing=True, facts={"Plan": "plán.yaml"}, warnings=["w"], accept_marginal=False)
    back = read_results(saved(tmp_path, results_json(results)) / "results.json")
    for field in dataclasses.fields(results):
        written, read = getattr(results, field.name), getattr(back, field.name)
        if field.name not in ("plots", "tables"):
            assert read == (tuple(written) if isinstance(written, list) else written)


def test_nan_and_numpy_numbers_become_strict_json(qualification, measurement, tmp_path):
    budget = (BudgetLine("Scatter", math.inf),)
    odd = [measurement(value=math.nan, u=np.float32(0.5), budget=budget), measurement(value=np.int64(4))]
    text = results_json(qualification(measurements=odd))
    first, second = json.loads(text, parse_constant=pytest.fail)["measurements"]
    assert (first["value"], first["standard_uncertainty"], second["value"]) == (None, 0.5, 4)
    assert read_results(saved(tmp_path, text)).measurements[0].value is None


def test_unknown_keys_are_ignored(tmp_path):
    document = MINIMAL | {"new": 1, "measurements": [MINIMAL["measurements"][0] | {"newer": []}]}
    assert read_results(saved(tmp_path, document)).measurements[0].value == 0.002384


def test_a_stated_error_stands(tmp_path):
    assert read_results(saved(tmp_path, MINIMAL | {"verdict": "error"})).verdict == "error"


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (None, "no such file"),
        ('{"format": 1,\n"measurements": [', "line 2: the file is damaged"),
        ("[" * 100_000, "damaged"),
        ([], "not a gaugebench results file"),
        (MINIMAL | {"format": 2}, "Upgrade gaugebench"),
        (MINIMAL | {"verdict": "fail"}, "does not follow"),
        (MINIMAL | {"measurements": 3}, "damaged"),
        (MINIMAL | {"measurements": [MINIMAL["measurements"][0] | {"budget": 3}]}, "budget"),
        (
            MINIMAL | {"measurements": [MINIMAL["measurements"][0] | {"value": "x"}]},
            r"measurements\[0\].value",
        ),
        (
            MINIMAL | {"measurements": [MINIMAL["measurements"][0] | {"value": True}]},
            r"measurements\[0\].value",
        ),
        ({"format": 1, "measurements": []}, "simulated"),
    ],
    ids=range(11),
)
def test_a_bad_file_is_explained(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        read_results(tmp_path if content is None else saved(tmp_path, content))
