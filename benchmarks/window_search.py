"""The four-window search and the weighted study, beside the dense recipe's six fixed schemes."""

import json
import tempfile
from pathlib import Path

import tomli_w
from measuring import SVDSPECT, dense_recipe, measure, show

import svdspect

GUESSED = ["105-124", "124-131", "131-138", "138-160"]


def main() -> None:
    study = svdspect.load_study("kadrmas1996").replace(analysis={"weighted": True})
    study.system.transfer_matrix("20%")  # so that the slab table is in the cache
    with tempfile.TemporaryDirectory() as folder:
        common = ["--no-report", "--no-cache", "-o", folder]
        dense, _ = dense_recipe()
        show("Dense recipe, without its matrices", dense)
        search = "optimize kadrmas1996 --n-windows 4 --range 105-160 --step 1"
        show(
            "optimize, 4 windows in 55 steps", measure([*SVDSPECT, *search.split(), *common]), dense
        )
        print(json.loads(Path(folder, "summary.json").read_text())["by_n_windows"])
        path = Path(folder, "weighted.toml")
        path.write_text(tomli_w.dumps(study.to_dict()))
        show("analyze, weighted", measure([*SVDSPECT, "analyze", str(path), *common]), dense)
        schemes = json.loads(Path(folder, "summary.json").read_text())["schemes"]
        print({name: round(scheme["variance_ratio"], 4) for name, scheme in schemes.items()})
    pair = {study.reference: study.schemes[study.reference], "Guessed": {"windows": GUESSED}}
    guessed = svdspect.analyze(study.replace(schemes=pair)).schemes["Guessed"]
    print(f"The guessed windows {', '.join(GUESSED)} give {guessed.variance_ratio:.4f}.")


if __name__ == "__main__":
    main()
