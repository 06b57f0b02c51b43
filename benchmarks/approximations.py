"""Each approximation for large data against the exact model.

python benchmarks/approximations.py [correlations] [posteriors] [short_range] [groups]
"""

import sys
import warnings

import numpy as np
import pandas as pd
from generators import process, spherical
from measure import show
from scipy.spatial.distance import cdist
from scipy.special import softmax
from sizes import network

import stancp
from stancp.models.spacetime.groups import conditioning
from stancp.models.spacetime.posterior import Posterior
from stancp.models.spillover import integrated

QUIET = {"progress": False, "engine": "embedded"}
PLACE = {"coords": ("x", "y"), "lonlat": False, "source": (0.4, 0.5)}


def correlations():
    """The error in the correlation between pairs of Chorley's locations, by nearest neighbours and by 100 knots."""
    chorley, rows = stancp.datasets.load("chorley"), {}
    for name, knots in (("neighbours", None), ("knots", 100)):
        field = stancp.Spillover("larynx ~ 1", chorley, coords=("x", "y"), source=(354.5, 413.6), knots=knots).field
        for share in (1, 0.3, 0.1, 0.03):
            decay = 1 / (share * field.scale)
            loading = np.linalg.inv(field.whitener(decay).toarray())[-len(field.points) :]
            error = np.abs(loading @ loading.T - spherical(decay * cdist(field.points, field.points)))
            rows[name, share] = {"mean": error.mean(), "largest": error.max()}
    show("correlations", pd.DataFrame(rows).T)


def simulated(size, reach, variance, effect, seed):
    """Locations, and a predictor with a field of this range."""
    rng = np.random.default_rng(seed)
    points = rng.uniform(size=(size, 2))
    eta = 0.5 + effect * (cdist(points, [PLACE["source"]])[:, 0] < 0.25)
    eta += process(variance * spherical(cdist(points, points) / reach), rng)
    return pd.DataFrame(points, columns=["x", "y"]).assign(count=rng.poisson(np.exp(eta)), level=rng.normal(eta, 0.4))


def posteriors():
    """Shifts of the posterior means from those under the exact process, in its sds."""
    data, tables = simulated(250, 0.5, 0.3, 1, 1), {}

    def summary(formula, **arguments):
        model = stancp.Spillover(formula, data, **PLACE, **arguments)
        return model.fit(seed=1, chains=2, draws=600, warmup=150, **QUIET).summary()

    full = summary("count ~ 1", family="poisson", knots=250)
    tables["neighbours"] = full, summary("count ~ 1", family="poisson")
    tables["knots"] = full, summary("count ~ 1", family="poisson", knots=100)
    full, integrated.EXACT_UP_TO = summary("level ~ 1", family="gaussian"), 0
    tables["neighbours, Gaussian"] = full, summary("level ~ 1", family="gaussian")
    for name, (full, own) in tables.items():
        table = {"shift": own["mean"] - full["mean"], "monte_carlo": np.hypot(own.mcse_mean, full.mcse_mean)}
        print(name)
        show(f"posterior_{name}", pd.DataFrame(table | {"sd_ratio": own["sd"]}).div(full["sd"], axis=0))


def short_range(sets=20):
    """Counts at 2,000 locations with no effect, and a field whose range is a twentieth of the map's side."""
    models = [
        stancp.Spillover("count ~ 1", simulated(2000, 0.05, 0.5, 0, seed), **PLACE, family="poisson")
        for seed in range(sets)
    ]
    fits = stancp.fit_many(models, seed=1, chains=1, draws=150, warmup=150, errors="raise", **QUIET)
    ends = np.array([fit.summary(0.9).loc["effect", ["lower", "upper"]] for fit in fits])
    print(f"The effect's 90% interval holds 0 in {np.sum(ends.prod(axis=1) < 0)} of {sets} data sets.", flush=True)


def groups(panels=4, draws=200):
    """SpaceTime at 150 sites and 12 times. Draws under the groups are reweighted to the exact likelihood."""
    rows = {}
    for seed in range(panels):
        model = network(150, 12, change=(6, 11)[seed % 2], seed=seed, exact=False)
        fit = model.fit(seed=1, draws=100, **QUIET)
        z = fit.posterior["z"][:: len(fit.posterior["z"]) // draws]
        exact = model.program_data | conditioning(model.site_distances, np.ones(150), exact=True)
        found = []
        for posterior in (Posterior(model.program_data), Posterior(exact)):
            outputs = [posterior.outputs(point, np.random.default_rng(i)) for i, point in enumerate(z)]
            found.append({name: np.array([own[name] for own in outputs]) for name in outputs[0]})
        ours, theirs = found
        weights = softmax(theirs["log_density"] - ours["log_density"]).ravel()
        chances = ours["change_probability"].mean(axis=0), weights @ theirs["change_probability"]
        names = ("beta_before", "beta_after", "field_var", "time_decay", "space_decay", "noise_var")
        a, b = (np.hstack([own[name] for name in names]) for own in found)
        rows[seed] = {
            "changed": seed % 2 == 0, "total variation": np.abs(chances[0] - chances[1]).sum() / 2,
            "largest shift": np.max(np.abs(a.mean(axis=0) - weights @ b) / a.std(axis=0)),
            "no change": chances[0][-1], "no change, exact": chances[1][-1], "ESS of weights": 1 / np.sum(weights**2),
        }  # fmt: skip
        print(rows[seed], flush=True)
    show("groups", pd.DataFrame.from_dict(rows, orient="index"))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    studies = {study.__name__: study for study in (correlations, posteriors, short_range, groups)}
    for chosen in sys.argv[1:] or studies:
        studies[chosen]()
