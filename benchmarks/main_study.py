"""The six-scheme study, side by side with the paper's recipe in dense NumPy."""

import json
import tempfile
from pathlib import Path

from measuring import SVDSPECT, dense_recipe, measure, show


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        analyze = [*SVDSPECT, "analyze", "kadrmas1996", "--no-cache", "-o", f"{folder}/out"]
        caches = {name: f"{folder}/{name}" for name in ("SVDSPECT_CACHE_DIR", "NUMBA_CACHE_DIR")}
        first = measure(analyze, MPLCONFIGDIR=f"{folder}/fonts", **caches)
        show("First run: compilation, slab table and report", first)
        dense, expected = dense_recipe()
        show("Dense recipe, without its matrices", dense)
        runs = [measure([*analyze, "--no-report"], **caches) for _ in range(3)]
        show("analyze --no-report, median of 3", sorted(runs, key=lambda r: r.seconds)[1], dense)
        show("analyze, with the report", measure(analyze, **caches), dense)
        schemes = json.loads(Path(folder, "out", "summary.json").read_text())["schemes"]
        worst = max(abs(schemes[name]["variance_ratio"] - expected[name]) for name in expected)
        print(f"The variance ratios of the two differ by at most {worst:.0e}.")


if __name__ == "__main__":
    main()
