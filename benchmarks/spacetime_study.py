"""The simulation study of Majumdar, Gelfand and Banerjee (2005), at its full size of 40 sites and 60 times.

    python benchmarks/spacetime_study.py [SETTING ...]

Costs are in units of one dense 2,400 x 2,400 Cholesky factorisation on one thread, timed in the same run.
"""

import argparse

import pandas as pd
from measure import FIGURES, cholesky_call, cpu_seconds, gradient_call, seconds_per_call, show

from reference import cases


def truth(setting, times):
    before, after = (1.5, 6) if setting in (1, 3) else (3, 3)
    values = {"beta_before[Intercept]": 0, "beta_after[Intercept]": 5 * (setting > 2), "change_time": times[29]}
    values |= {"field_var[shared]": 1, "field_var[before]": 1, "field_var[after]": 1 if setting in (1, 3) else 4}
    for name in ("time_decay", "space_decay"):
        values |= {f"{name}[shared]": 3, f"{name}[before]": before, f"{name}[after]": after}
    return pd.Series(values | {"noise_var[before]": 1, "noise_var[after]": 1})


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("settings", nargs="*", type=int, default=[1, 2, 3, 4])
    parser.add_argument("--draws", type=int, help="a shorter run, which leaves the figures alone")
    parser.add_argument("--cores", type=int)
    parser.add_argument("--engine", default="embedded")
    args = parser.parse_args()
    for setting in args.settings:
        began, model = cpu_seconds(), cases.model(f"spacetime_{setting}")
        fit = model.fit(seed=1, draws=args.draws, cores=args.cores, engine=args.engine, method="nuts", progress=False)
        seconds = cpu_seconds() - began
        unit, gradient = seconds_per_call([cholesky_call(), gradient_call(model)], rounds=4)
        table = fit.summary().assign(truth=truth(setting, model.panel.times))
        show(f"spacetime_{setting}", table[["truth", "median", "lower", "upper", "ess_bulk", "r_hat"]])
        found = fit.diagnostics()
        print(
            f"Setting {setting}: P(true time) {fit.change_times()['probability'][29]:.3f}, "
            f"P(no change) {fit.no_change:.3f}, {len(model.blocks.ranges)} block(s), "
            f"gradient {gradient / unit:.2f} units, "
            f"least ESS {found['min_ess_bulk']:.0f} in {seconds / unit:.0f} units ({seconds:.0f} s), "
            f"R-hat {found['max_r_hat']:.3f}, {found['divergences']} divergences\n",
            flush=True,
        )
        options = {"prediction": {"site": (5, 5)}, "association": {"distances": (0.1, 0.2), "lag": 0.1}}
        for kind in ("change_time", *options) if args.draws is None else ():
            fit.plot(kind, **options.get(kind, {})).savefig(FIGURES / f"study_{setting}_{kind}.png", dpi=60)


if __name__ == "__main__":
    main()
