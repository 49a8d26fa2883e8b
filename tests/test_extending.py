"""The examples in the docs, taken from the pages and run outside the checkout by the real commands."""

import ast
import importlib
import itertools
import json
import os
import re
import socket
import subprocess
import sys
import threading
import tomllib
from pathlib import Path

import pytest

DOCS = Path(__file__).parent.parent / "docs"


def blocks(page, language=r"\w+"):
    return re.findall(
        rf"^```{language}\n(.*?)^```", (DOCS / page).read_text("utf-8"), re.DOTALL | re.MULTILINE
    )


FILES = dict(block.removeprefix("# ").split("\n", 1) for block in blocks("extending.md") if block[0] == "#")


def command(folder, module, *arguments):
    return subprocess.run(
        [sys.executable, "-m", module, *arguments],
        cwd=folder,
        env=os.environ | {"PYTHONPATH": str(folder / "site"), "PYTHONUTF8": "1", "PYTEST_ADDOPTS": ""},
        capture_output=True,
        encoding="utf-8",
        timeout=120,
    )


@pytest.fixture
def lab(tmp_path):
    """The lab's package as pip would leave it, and the lab's files."""
    info = tmp_path / "site" / "our_lab-1.0.dist-info"
    info.mkdir(parents=True)
    for name, text in FILES.items():
        (tmp_path / ("site" if name.endswith(".py") else "") / name).write_text(text, "utf-8")
    groups = tomllib.loads(FILES["pyproject.toml"])["project"]["entry-points"]
    lines = [f"[{group}]\n{name} = {value}\n" for group in groups for name, value in groups[group].items()]
    (info / "entry_points.txt").write_text("".join(lines))
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: our-lab\nVersion: 1.0\n")
    return tmp_path


@pytest.fixture
def ohmmeter(lab):
    """Puts a stand-in for the page's instrument on loopback, with these readings."""

    def answer(readings):
        with server.accept()[0] as client, client.makefile("rb") as queries:
            for query in queries:
                client.sendall({b"ID?\n": lambda: b"OHM-1,X7", b"R?\n": readings.__next__}[query]() + b"\n")

    def start(*readings):
        threading.Thread(target=answer, args=[itertools.cycle(readings)], daemon=True).start()
        address = f"socket://127.0.0.1:{server.getsockname()[1]}"
        (lab / "bench.yaml").write_text(FILES["bench.yaml"].replace("COM4", f'"{address}"'))

    with socket.create_server(("127.0.0.1", 0)) as server:
        yield start


def measurements(folder):
    results = json.loads((folder / "results.json").read_text("utf-8"))
    return {m["subject"]: m for m in results["measurements"]}


def test_the_examples_import_only_what_is_exported():
    trees = [ast.parse(block) for page in ("extending.md", "pytest.md") for block in blocks(page, "python")]
    imports = [n for tree in trees for n in ast.walk(tree) if isinstance(n, ast.ImportFrom)]
    ours = [node for node in imports if node.module.startswith("gaugebench")]
    assert ours
    for node in ours:
        assert node.module.count(".") == 1
        assert {name.name for name in node.names} <= set(importlib.import_module(node.module).__all__)


def test_a_labs_procedure_runs_with_a_labs_driver(lab, ohmmeter):
    ohmmeter(b"99.999", b"100.001")
    done = command(lab, "gaugebench.cli", "run", "plan.yaml", "--out", "run")
    assert done.returncode == 0, done.stdout + done.stderr
    noise = measurements(lab / "run")["G01"]
    # Ten readings, each 10 ppm from their mean.
    assert noise["value"] == pytest.approx(10e-6 * (10 / 9) ** 0.5)
    assert noise["high"] == pytest.approx(200e-6)
    page = (lab / "run" / "report.html").read_text("utf-8")
    assert all(text in page for text in ("OHM-1", "X7", "Resistance noise", "Number of scans", "Scans"))


def test_a_reply_that_a_labs_driver_refuses_blames_no_gauge(lab, ohmmeter):
    ohmmeter(b"100.001", b"1O0.001")
    done = command(lab, "gaugebench.cli", "run", "plan.yaml", "--out", "run")
    assert done.returncode == 3, done.stdout + done.stderr
    assert "1O0.001" in done.stdout + done.stderr
    assert measurements(lab / "run")["G01"]["verdict"] == "error"


def test_a_labs_procedure_catches_a_fault_on_the_simulated_bench(lab):
    bench = FILES["bench.yaml"].replace("lab_ohmmeter", "keysight_34970a").replace("COM4", "simulated")
    (lab / "bench.yaml").write_text(bench)
    (lab / "gauges.csv").write_text("name,channel\nG01,101\nG02,102\n")
    done = command(lab, "gaugebench.cli", "run", "plan.yaml", "--out", "run", "--fault", "G02:intermittent")
    assert done.returncode == 1, done.stdout + done.stderr
    assert {name: m["verdict"] for name, m in measurements(lab / "run").items()} == {
        "G01": "pass",
        "G02": "fail",
    }


def test_ten_lines_in_an_empty_folder_give_a_report(tmp_path):
    first, more = blocks("pytest.md", "python")
    assert len(first.splitlines()) <= 10
    (tmp_path / "test_films.py").write_text(first, "utf-8")
    (tmp_path / "test_more.py").write_text(more, "utf-8")
    done = command(tmp_path, "pytest", "--strict-markers", "--html", "report.html", "--self-contained-html")
    assert done.returncode == 0, done.stdout + done.stderr
    assert "2 passed, 1 skipped" in done.stdout
    page = (tmp_path / "report.html").read_text("utf-8")
    assert "test_every_film_rises_like_platinum" in page
    assert "SIMULATED" in page
