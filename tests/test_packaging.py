"""A wheel, and an install from a git URL, each run the demo away from the checkout."""

import ast
import os
import re
import shutil
import subprocess
import sys
import sysconfig
import tomllib
from importlib.metadata import packages_distributions
from pathlib import Path

import pytest

CHECKOUT = Path(__file__).parent.parent
FOLDERS = ("cli", "fixtures", "inputs", "instruments", "procedures", "reducers", "reports")


def call(*command, **options):
    done = subprocess.run(
        list(map(str, command)), capture_output=True, text=True, errors="replace", **options
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def files_in(root):
    found = (path for folder in FOLDERS for path in (root / folder).rglob("*"))
    return {path.relative_to(root) for path in found if path.is_file() and "__pycache__" not in path.parts}


@pytest.mark.parametrize("route", ["wheel", "git"])
def test_an_install_is_whole_and_runs_the_demo(route, tmp_path):
    source, site = tmp_path / "source", tmp_path / "site"
    for name in (*files_in(CHECKOUT), "pyproject.toml", "README.md"):
        (source / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(CHECKOUT / name, source / name)
    pip = (sys.executable, "-m", "pip")
    if route == "wheel":
        call(*pip, "wheel", "--no-deps", "--no-build-isolation", "--wheel-dir", tmp_path, source)
        (target,) = tmp_path.glob("*.whl")
    else:
        git = ("git", "-C", source, "-c", "user.name=test", "-c", "user.email=test@example.invalid")
        for step in (["init"], ["add", "."], ["commit", "-m", "Everything"]):
            call(*git, *step)
        target = f"git+{source.as_uri()}"
    call(*pip, "install", "--no-deps", "--no-build-isolation", "--no-compile", "--target", site, target)
    assert files_in(site / "gaugebench") == files_in(CHECKOUT)

    # With -S the editable install's import hook is not loaded, so only the installed copy can be found.
    libraries = os.pathsep.join([str(site), sysconfig.get_path("purelib")])
    said = call(
        sys.executable,
        "-S",
        "-m",
        "gaugebench.cli",
        "demo",
        cwd=tmp_path,
        env=os.environ | {"PYTHONPATH": libraries},
    )
    assert "PASS (SIMULATED): 24 of 24 gauges passed" in said


def test_every_library_that_the_source_imports_is_a_stated_dependency():
    project = tomllib.loads((CHECKOUT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    extras = project["optional-dependencies"]
    stated = {plain(line) for line in (*project["dependencies"], *extras["ni"], *extras["cluster"])}
    # Each of these is pinned by the stated package that it is part of.
    parts = {"llvmlite", "pydantic_core", "markupsafe", "grpc", "distributed"}
    sources = (path for path in files_in(CHECKOUT) if path.suffix == ".py")
    nodes = (node for path in sources for node in ast.walk(ast.parse((CHECKOUT / path).read_bytes())))
    imported = set()
    for node in nodes:
        if isinstance(node, ast.Import):
            imported |= {alias.name.partition(".")[0] for alias in node.names}
        elif isinstance(node, ast.ImportFrom) and not node.level:
            imported.add(node.module.partition(".")[0])
    owners = packages_distributions()
    outside = imported - sys.stdlib_module_names - parts
    assert {"numpy", "yaml"} < outside
    assert {name for name in outside if stated.isdisjoint(map(plain, owners.get(name, ())))} == set()


def plain(requirement):
    return re.match(r"[\w.-]+", requirement)[0].lower().replace("_", "-")
