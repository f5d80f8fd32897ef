"""What the window search finds, beside four guessed windows and the weighted six schemes."""

import svdspect

GUESSED = ["105-124", "124-131", "131-138", "138-160"]


def main() -> None:
    study = svdspect.load_study("kadrmas1996").replace(analysis={"weighted": True})
    for found in svdspect.optimize(study, 4, range="105-160", step=1).candidates:
        print(f"{', '.join(map(str, found.windows))}: {found.variance_ratio:.4f}")
    study = study.replace(schemes={**study.schemes, ", ".join(GUESSED): {"windows": GUESSED}})
    for name, scheme in svdspect.analyze(study).schemes.items():
        print(f"{name}: {scheme.variance_ratio:.4f}")


if __name__ == "__main__":
    main()
