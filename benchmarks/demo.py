"""How long help, the demo and a bench ten times its size take, as whole commands.

python benchmarks/demo.py
"""

import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import yaml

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


def main() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        help_time = statistics.median(seconds("--help") for _ in range(9))
        demo = statistics.median(seconds("demo", "--out", folder / f"demo{n}") for n in range(3))
        large = seconds("run", write_large_lab(folder / "lab"), "--out", folder / "large")
        small_size, large_size = (
            (folder / run / "report.html").stat().st_size / 1e6 for run in ("demo0", "large")
        )
    print("| Command | Time | Report |\n|---|---|---|")
    print(f"| `gaugebench --help` | {help_time:.2f} s | |")
    print(f"| The demo: 24 gauges, 24 channels | {demo:.1f} s | {small_size:.1f} MB |")
    print(
        f"| 240 gauges on 9 meters, 240 channels | {large:.1f} s, {large / demo:.1f} times the demo "
        f"| {large_size:.1f} MB |"
    )


if __name__ == "__main__":
    main()
