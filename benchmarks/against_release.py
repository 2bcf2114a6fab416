"""Time from file to report, as a ratio to a released commit's in the same run. Linux only.

The two take turns, so that a change in the machine's speed falls on both alike.
"""

import argparse
import statistics
import subprocess
import tempfile
from pathlib import Path

from benchmarks.wall import CONFIG, run

ROOT = Path(__file__).parents[1]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--commit", default="540092a")
    parser.add_argument("--config", type=Path, default=CONFIG)
    parser.add_argument("--turns", type=int, default=3)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        archive = subprocess.check_output(["git", "archive", arguments.commit], cwd=ROOT)
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        ratios = []
        for turn in range(arguments.turns + 1):
            wall = {}
            for version, root in (("released", folder), ("current", ROOT)):
                out, code = folder / f"{version}-{turn}", str(root / "pipeline")
                cache = str(folder / f"{version}-kernels")
                wall[version] = run(out, 2, arguments.config, PYTHONPATH=code, MNARFLOW_CACHE=cache)
            ratios.append(wall["current"] / wall["released"])
            print(
                f"{'warm' if turn else 'cold'} compile cache: released {wall['released']:.1f} s, "
                f"current {wall['current']:.1f} s, ratio {ratios[-1]:.2f}",
                flush=True,
            )
        print(f"median ratio with a warm cache: {statistics.median(ratios[1:]):.2f}")


if __name__ == "__main__":
    main()
