"""The six-scheme study and its harder forms, side by side with the paper's recipe in dense NumPy.

The dense recipe uses no symmetry, so one run of it is the baseline of them all.
"""

import json
import subprocess
import sys
import tempfile
import timeit
from functools import partial
from pathlib import Path

import tomli_w
from measuring import SVDSPECT, dense_recipe, measure, show

import svdspect

HARDER = {
    "Weighted": {"analysis": {"weighted": True}},
    "A body with no symmetry": {"system": {"body": {"center_cm": [1, 0.5], "rotation_deg": 10}}},
}
SEARCH = "optimize kadrmas1996 --n-windows 4 --range 105-160 --step 1"


def start_up() -> None:
    commands = {
        "svdspect --help": [*SVDSPECT, "--help"],
        "import svdspect": [sys.executable, "-c", "import svdspect"],
    }
    for label, command in commands.items():
        run = partial(subprocess.run, command, check=True, capture_output=True)
        print(f"{label}, median of 5: {sorted(timeit.repeat(run, number=1))[2]:.2f} s")


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        common = ["--no-cache", "-o", f"{folder}/out"]
        analyze = [*SVDSPECT, "analyze", "kadrmas1996", *common]
        caches = {name: f"{folder}/{name}" for name in ("SVDSPECT_CACHE_DIR", "NUMBA_CACHE_DIR")}
        first = measure(analyze, MPLCONFIGDIR=f"{folder}/fonts", **caches)
        show("First run: compilation, slab table and report", first)
        start_up()
        dense, expected = dense_recipe()
        show("Dense recipe, without its matrices", dense)
        # In turn, so that a drift in the machine's speed falls on both.
        forms = {"--no-report": [*analyze, "--no-report"], "with the report": analyze}
        turns = [[measure(command, **caches) for command in forms.values()] for _ in range(5)]
        for label, runs in zip(forms, zip(*turns, strict=True), strict=True):
            least, _, median, _, most = sorted(runs, key=lambda run: run.seconds)
            show(
                f"analyze {label}, median of {least.seconds:.1f} to {most.seconds:.1f} s",
                median,
                dense,
            )
        schemes = json.loads(Path(folder, "out", "summary.json").read_text())["schemes"]
        worst = max(abs(schemes[name]["variance_ratio"] - expected[name]) for name in expected)
        print(f"The variance ratios of the two differ by at most {worst:.0e}.")
        for label, changes in HARDER.items():
            study, path = (
                svdspect.load_study("kadrmas1996").replace(**changes),
                Path(folder, "s.toml"),
            )
            path.write_text(tomli_w.dumps(study.to_dict()))
            command = [*SVDSPECT, "analyze", str(path), "--no-report", *common]
            show(label, measure(command, **caches), dense)
        command = [*SVDSPECT, *SEARCH.split(), "--no-report", *common]
        show("optimize, 4 windows in 55 steps", measure(command, **caches), dense)


if __name__ == "__main__":
    main()
