"""Where the time of a small fit goes, from the start of the process to the printed verdict.

    python benchmarks/overhead.py [EXAMPLE ...] [--through python command] [--cores 2] [--cpu] [--released CHECKOUT]

Each shipped example is fitted in a fresh process. `sampling` has the warm-up and any worker processes' start, which
`workers` counts. All else is `overhead`, which should stay within a third of the whole, or 2 s. With --cpu the clock
is the CPU time of a fit on one core, which suits a busy machine, and `sampling` is divided by --cores. A program's
first fit also compiles it: set STANCP_CACHE to an empty folder to see that.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from collections import Counter
from functools import wraps
from pathlib import Path
from pkgutil import resolve_name
from unittest.mock import patch

EXAMPLES = {
    "chorley": "Spillover", "snow": "Directional", "pumps": "Buffers", "sids": "Boundaries", "pm10": "SpaceTime",
}  # fmt: skip
STEPS = {
    "search": ["core.sampling:search", "core.sampling:nuts_job", "core.sampling:job_from"],
    "compiling": ["engines.embedded:_compile"],
    "sampling": [
        f"samplers:{name}.{step}" for name in ("Nuts", "Metropolis", "NearPrior") for step in ("prepare", "advance")
    ],
    "CSVs": ["engines.stan_csv:write", "engines.stan_csv:read", "engines.stan_csv:prepend", "core.storage:save"],
    "summary": ["core.rounds:Rounds._next_goal", "core.fit:Fit.warn_of_diagnostics", "core.fit:Fit.__repr__"],
    "evidence": ["core.fit:Fit.weighed.func"],
    "checks": ["core.fit:Fit._checked.func"],
}


class Printed(BaseException):
    """Ends the command before it writes its report and figures."""


class Stopwatch:
    """The time in each step, less that in any step that it calls."""

    def __init__(self, clock, began):
        self.clock, self.last, self.steps, self.seconds = clock, began, ["imports"], Counter()

    def lap(self):
        now = self.clock()
        self.seconds[self.steps[-1]] += now - self.last
        self.last = now

    def watch(self, step, target):
        module, _, path = f"stancp.{target}".partition(":")
        owner, _, name = path.rpartition(".")
        owner = resolve_name(f"{module}:{owner}")
        function = getattr(owner, name)

        @wraps(function)
        def timed(*args, **kwargs):
            self.lap()
            self.steps.append(step)
            try:
                return function(*args, **kwargs)
            finally:
                self.lap()
                self.steps.pop()

        setattr(owner, name, timed)


def fit_one(example, through, cores, started):
    watch = Stopwatch(time.time, started) if started else Stopwatch(time.process_time, 0)
    import stancp

    title = EXAMPLES[example]
    getattr(stancp, title)
    for step, targets in STEPS.items():
        for target in targets:
            watch.watch(step, target)
    watch.lap()
    watch.steps = ["data and rest"]

    def show(fit):
        print(fit, file=sys.stderr)
        raise Printed

    with tempfile.TemporaryDirectory() as folder, patch("subprocess.Popen", wraps=subprocess.Popen) as spawned:
        try:
            if through == "python":
                show(resolve_name(f"stancp.models.{title.lower()}.command:example")().fit(seed=1, cores=cores))
            with patch("stancp.cli.fitting.show", show):
                resolve_name("stancp.cli:main")(["example", example, "--output", folder, "--cores", str(cores)])
        except Printed:
            watch.lap()
    return watch.seconds | Counter(workers=sum("stancp.workers" in call.args[0] for call in spawned.call_args_list))


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("examples", nargs="*", default=list(EXAMPLES))
    parser.add_argument("--through", nargs="*", default=["python", "command"])
    parser.add_argument("--cores", type=int, default=2)
    parser.add_argument("--cpu", action="store_true")
    parser.add_argument("--released", type=Path, help="a checkout of another version, to time in place of this one")
    parser.add_argument("--child", type=float, help=argparse.SUPPRESS)
    args = parser.parse_args()
    if args.child is not None:
        print(json.dumps(fit_one(args.examples[0], args.through[0], args.cores, args.child)))
        return
    import pandas as pd
    from measure import show

    rows, own_code = {}, os.environ | {"PYTHONPATH": str(args.released or Path(__file__).parents[1])}
    for example in args.examples:
        for through in args.through:
            clock = ["--cores=1", "--child=0"] if args.cpu else [f"--cores={args.cores}", f"--child={time.time()}"]
            command = [sys.executable, __file__, example, "--through", through, *clock]
            done = subprocess.run(command, env=own_code, capture_output=True, text=True)
            if done.returncode:
                sys.exit(done.stderr)
            rows[example, through] = json.loads(done.stdout)
    table = pd.DataFrame.from_dict(rows, orient="index").reindex(
        columns=["imports", "data and rest", *STEPS, "workers"]
    )
    table = table.fillna(0)
    table["sampling"] /= args.cores if args.cpu else 1
    whole = table.drop(columns="workers").sum(axis=1)
    overhead = whole - table["sampling"]
    show("overhead", table.assign(whole=whole, overhead=overhead, allowed=(whole / 3).clip(lower=2)).round(2))


if __name__ == "__main__":
    main()
