"""How long help, the demo and a bench ten times its size take, as whole commands.

python benchmarks/demo.py
"""

import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import yaml
from playwright.sync_api import sync_playwright

from gaugebench.fixtures.packaged import copy_example


def seconds(*arguments: object) -> float:
    began = time.perf_counter()
    subprocess.run(
        [sys.executable, "-m", "gaugebench.cli", *map(str, arguments)], check=True, capture_output=True
    )
    return time.perf_counter() - began


def write_large_lab(folder: Path) -> Path:
    """240 gauges on nine meters, and 240 channels."""
    copy_example("demo", folder)
    bench = yaml.safe_load((folder / "bench.yaml").read_text("utf-8"))
    bench["instruments"] |= {f"meter{n}": dict(bench["instruments"]["multimeter"]) for n in range(2, 10)}
    bench["circuits"] |= {"monitor": "ai240", "channels": {f"A{n + 1:03}": f"ai{n}" for n in range(240)}}
    (folder / "bench.yaml").write_text(yaml.safe_dump(bench, sort_keys=False))
    (folder / "gauges.csv").write_text(
        "name,cable (ohm),bath_leads (ohm)\n" + "".join(f"G{n + 1:03},0.3,0.15\n" for n in range(240))
    )
    return folder / "plan.yaml"


def describe_report(run: Path) -> str:
    """Its size, and how long Chromium takes to load it."""
    report = run / "report.html"
    with sync_playwright() as playwright:
        options = ["--no-sandbox", "--disable-gpu", "--disable-background-networking"]
        page = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=options).new_page()
        began = time.perf_counter()
        page.goto(report.as_uri())
        page.screenshot()
        return f"{report.stat().st_size / 1e6:.1f} MB | {time.perf_counter() - began:.1f} s"


def main() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        help_time = statistics.median(seconds("--help") for _ in range(9))
        demo = statistics.median(seconds("demo", "--out", folder / f"demo{n}") for n in range(3))
        large = seconds("run", write_large_lab(folder / "lab"), "--out", folder / "large")
        small_report, large_report = (describe_report(folder / run) for run in ("demo0", "large"))
    print("| Command | Time | Report | Opens in |\n|---|---|---|---|")
    print(f"| `gaugebench --help` | {help_time:.2f} s | | |")
    print(f"| The demo: 24 gauges, 24 channels | {demo:.1f} s | {small_report} |")
    ratio = f"{large / demo:.1f} times the demo"
    print(f"| 240 gauges on 9 meters, 240 channels | {large:.1f} s, {ratio} | {large_report} |")


if __name__ == "__main__":
    main()
