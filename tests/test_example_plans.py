"""Every packaged plan, run as pytest tests in the way a lab runs its own."""

import os
from collections import Counter
from pathlib import Path
from xml.etree import ElementTree

import pytest

EXAMPLES = Path(__file__).parent.parent / "fixtures" / "examples"

# R₀ of 25.44 Ω and 35.89 Ω in Ligrani and others (1982), against a window that starts at 45 Ω.
NOT_PASSING = {
    "published-batch": {
        "resistance[G01]": "failure",
        "resistance[G04]": "failure",
        "sweep[G01]": "skipped",
        "sweep[G04]": "skipped",
    }
}
SUBJECTS = {
    "demo": dict.fromkeys(("resistance", "anneal", "sweep", "parabola", "step"), 24),
    "published-batch": {"resistance": 10, "sweep": 10},
    "whole-bench": {"humidity": 1, "self_heating": 4, "thermal_product": 3, "dc_gain": 4, "fresnel": 4},
    "wide-band": {"frequency_response": 3},
}


@pytest.mark.parametrize("plan", sorted(EXAMPLES.glob("*/plan.yaml")), ids=lambda plan: plan.parent.name)
def test_example_plan(plan, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PYTEST_DISABLE_PLUGIN_AUTOLOAD", "1")
    monkeypatch.delenv("PYTEST_ADDOPTS", raising=False)
    monkeypatch.setenv("PYTEST_CURRENT_TEST", os.environ["PYTEST_CURRENT_TEST"])
    (tmp_path / "pytest.ini").touch()
    options = "-p gaugebench -p no:unraisableexception -c pytest.ini --capture=sys --junitxml=junit.xml"
    status = pytest.main([str(plan), *options.split()])
    expected = NOT_PASSING.get(plan.parent.name, {})
    assert status == (1 if expected else 0)
    cases = list(ElementTree.parse(tmp_path / "junit.xml").iter("testcase"))
    found = {c.get("name"): e.tag for c in cases for e in c if e.tag in ("failure", "error", "skipped")}
    assert found == expected
    steps = Counter(case.get("name").partition("[")[0] for case in cases)
    assert SUBJECTS.get(plan.parent.name, {}).items() <= steps.items()
    assert len(list(tmp_path.glob("runs/*/report.html"))) == 1
