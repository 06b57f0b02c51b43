"""How often the checks fail: on data that follow the model, on misleading data with no effect, and on other shapes.

    python benchmarks/checks.py [--fits FOLDER] [--first 0] [--share 1] [WORD ...]

The fits are short. They are kept in --fits, so that a later run repeats only the checks. The thresholds were chosen
on the sets from --first 1000, and docs/results.md reports those from 0.
"""

import argparse
import re
import time
import warnings
import zlib
from pathlib import Path

import numpy as np
import pandas as pd
from check_cases import CASES
from measure import OUTPUT, show

import stancp

SHORT = {"chains": 2, "draws": 150, "warmup": 150, "max_treedepth": 6, "cores": 1}


def fitted(name, make, number, folder):
    folder = folder / f"{re.sub(r'[^a-z0-9]+', '-', name.lower())}-{number}"
    if not (folder / "fit.json").exists():
        model = make(np.random.default_rng([zlib.crc32(name.encode()), number]), number)
        options = SHORT | ({"warmup": None} if model.settings.method == "proposal" else {})
        model.sample(seed=number + 1, **options).save(folder)
    return stancp.load(folder)


def outcome(fit):
    strong = fit.support.bayes_factor >= 10
    began = time.process_time()
    passed = fit.checks()["passed"]
    return {
        "CPU s": time.process_time() - began,
        "in doubt": not passed.all(),
        "strong": strong,
        "strong and passed": strong and passed.all(),
        "names a direction": "longest to the" in fit.verdict(),
        "failed": list(passed.index[~passed]),
    }


def summary(sets):
    counts = sets[["in doubt", "strong", "strong and passed", "names a direction"]].sum()
    failed = ", ".join(f"{name} {count}" for name, count in sets["failed"].explode().value_counts().items())
    return {"sets": len(sets), **counts, "most CPU s": sets["CPU s"].max(), "failed": failed}


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("words", nargs="*", metavar="WORD", help="only the cases with one of these in their name")
    parser.add_argument("--fits", type=Path, default=OUTPUT / "check-fits", metavar="FOLDER")
    parser.add_argument("--first", type=int, default=0, help="the first set's number")
    parser.add_argument("--share", type=float, default=1, help="of each case's sets")
    args, rows = parser.parse_args(), {}
    warnings.simplefilter("ignore")
    for kind, cases in CASES.items():
        for name, (make, sets) in cases.items():
            if not args.words or any(word in name for word in args.words):
                numbers = range(args.first, args.first + int(np.ceil(args.share * sets)))
                rows[kind, name] = summary(pd.DataFrame(outcome(fitted(name, make, n, args.fits)) for n in numbers))
    show("checks", pd.DataFrame.from_dict(rows, orient="index"))


if __name__ == "__main__":
    main()
