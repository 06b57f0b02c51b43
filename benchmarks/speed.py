"""stancp beside the R packages: the least bulk ESS over the scalar parameters, per CPU second.

    python benchmarks/speed.py [CASE ...] [--reuse-peers] [--seeds 3] [--released CHECKOUT]

Runs the R packages where they are installed, and then each engine in a fresh process. stancp's time covers
building the model, the search for starts, warm-up, sampling, the CSVs and the summary. Imports and compilation
are shown apart.
"""

import argparse
import itertools
import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import peers
from measure import OUTPUT, cpu_seconds, show

TARGETS = {
    "spillover_sim": 50, "buffer_single": 20, "buffer_negbin": 2500, "buffer_spatial": 2000, "grid_sim": 500,
    "directional_sim": 1000, "pm25_co": 1000, "ohio_wells": 1000,
}  # fmt: skip


def run_peer(case, reuse):
    from reference import cases
    from stancp.numerics.convergence import mixing

    kept = OUTPUT / f"peer_{case}.npz"
    if not (reuse and kept.exists()):
        if not peers.available(case):
            return {}
        draws, seconds, _ = peers.run(case, cases.FOLDER)
        np.savez(kept, draws=np.stack(list(draws.values()), axis=2), names=list(draws), seconds=seconds)
    with np.load(kept) as saved:
        table, seconds = mixing(saved["draws"]), float(saved["seconds"])
    ess = np.nanmin(table["ess_bulk"])
    return {"cpu_s": seconds, "ess": ess, "r_hat": np.nanmax(table["r_hat"]), "ess_per_s": ess / seconds}


def run_stancp(case, engine, seeds, chains):
    """In this process: the mean over seeds, and the worst R-hat and distance from the reference."""
    import warnings

    import stancp
    from reference import cases
    from stancp.engines.choice import choose
    from stancp.files import stan_code

    warnings.simplefilter("ignore", stancp.FitWarning)
    program = cases.model(case).program
    imported = cpu_seconds()
    choose(engine).prepare(program, stan_code(program), lambda _: None)
    compiled = cpu_seconds()
    fits = [
        cases.model(case).fit(chains=chains, seed=seed, engine=engine, progress=False) for seed in range(1, seeds + 1)
    ]
    seconds = (cpu_seconds() - compiled) / seeds
    ess = np.mean([fit.diagnostics()["min_ess_bulk"] for fit in fits])
    return {
        "cpu_s": seconds, "ess": ess, "r_hat": max(fit.diagnostics()["max_r_hat"] for fit in fits),
        "ess_per_s": ess / seconds, "import_s": imported, "compile_s": compiled - imported,
        "reference_sds": max(cases.errors(case, fit).abs().max() for fit in fits),
    }  # fmt: skip


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("cases", nargs="*", default=list(TARGETS))
    parser.add_argument("--engines", nargs="*", default=["embedded", "cmdstan"])
    parser.add_argument("--chains", type=int, default=4, help="of stancp")
    parser.add_argument("--seeds", type=int, default=1)
    parser.add_argument("--reuse-peers", action="store_true", help="use the R draws and times kept by an earlier run")
    parser.add_argument("--released", type=Path, help="a checkout of another version, to time beside this one")
    parser.add_argument("--child", action="store_true", help=argparse.SUPPRESS)
    args = parser.parse_args()
    if args.child:
        print(json.dumps(run_stancp(args.cases[0], args.engines[0], args.seeds, args.chains)))
        return
    rows = {(case, "R"): run_peer(case, args.reuse_peers) for case in args.cases}
    checkouts = ({"released ": args.released} if args.released else {}) | {"": Path(__file__).parents[1]}
    for case in args.cases:
        for (label, checkout), engine in itertools.product(checkouts.items(), args.engines):
            options = f"{case} --child --engines {engine} --seeds {args.seeds} --chains {args.chains}".split()
            command = [sys.executable, checkout / "benchmarks" / "speed.py", *options]
            own_code = os.environ | {"PYTHONPATH": str(checkout)}
            done = subprocess.run(command, capture_output=True, text=True, env=own_code)
            if done.returncode:
                print(f"{case} on {engine}: {done.stderr.strip().splitlines()[-1]}", file=sys.stderr)
                continue
            own = rows[case, label + engine] = json.loads(done.stdout)
            own |= {
                "times_R": own["ess_per_s"] / rows[case, "R"].get("ess_per_s", np.nan),
                "target": TARGETS[case],
            }
            print(case, label + engine, own, file=sys.stderr, flush=True)
    table = pd.DataFrame.from_dict(rows, orient="index").loc[args.cases]
    show("speed", table.assign(chains_agree=table["r_hat"] <= 1.05))


if __name__ == "__main__":
    main()
