"""Small data sets drawn from each model's statement, by code that shares nothing with the package or its programs.

Each generator takes a number, which picks the variant and seeds the draw, and returns a `Simulation`. With
`null` there is nothing to find: no effect, a flat map, or no change.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import stats
from scipy.spatial.distance import cdist
from scipy.special import expit

import stancp
from stancp import Beta, Gamma, InverseGamma, Normal

FAMILIES = ["gaussian", "bernoulli", "binomial", "poisson", "negative_binomial"]
PLANE = {"coords": ("x", "y"), "lonlat": False, "distance_scale": 1}
UNSEEN = 15


@dataclass
class Simulation:
    model: object
    truth: dict  # by name in the summary, or in `latent`
    latent: dict  # name -> function from a fit to that quantity's draws
    unseen: pd.DataFrame  # rows that the model was not given
    changed: bool = True  # a draw from SpaceTime's prior may hold no change


def draw(priors, rng):
    def one(prior):
        if isinstance(prior, Normal):
            return rng.normal(prior.mean, prior.sd)
        if isinstance(prior, Gamma):
            return rng.gamma(prior.shape) / prior.rate
        return rng.beta(prior.a, prior.b) if isinstance(prior, Beta) else prior.scale / rng.gamma(prior.shape)

    return {name: one(prior) for name, prior in priors.items()}


def process(covariance, rng):
    return rng.multivariate_normal(np.zeros(len(covariance)), covariance, method="eigh", check_valid="ignore")


def spherical(u):
    return (u < 1) * (1 - 1.5 * u + 0.5 * u**3)


def regression(number, own_priors, null):
    """The generator, the family's arguments with all priors, and the parameters."""
    rng, family = np.random.default_rng(number), FAMILIES[number % 5]
    priors = {"beta[Intercept]": Normal(-0.5 * (family == "negative_binomial"), 0.5), "beta[x1]": Normal(0, 0.5)}
    priors |= own_priors | ({"noise_var": InverseGamma(5, 2)} if family == "gaussian" else {})
    truth, arguments = draw(priors, rng), {"family": family, "priors": priors, "offset": "shift"}
    truth |= {name: 0.0 for name in truth if null and name.startswith("effect")}
    if family == "negative_binomial":
        truth["dispersion"], arguments["dispersion"] = rng.integers(1, 13), (1, 12)
    return rng, arguments | ({"trials": "n"} if family == "binomial" else {}), truth


def with_outcome(data, term, family, truth, rng):
    size = len(data)
    data = data.assign(x1=rng.normal(size=size), shift=rng.normal(0, 0.2, size), n=rng.integers(1, 9, size))
    eta = truth["beta[Intercept]"] + truth["beta[x1]"] * data.x1 + data["shift"] + term
    if family == "gaussian":
        return data.assign(out=rng.normal(eta, np.sqrt(truth["noise_var"])))
    if family == "poisson":
        return data.assign(out=rng.poisson(np.exp(eta)))
    if family == "negative_binomial":
        return data.assign(out=rng.negative_binomial(truth["dispersion"], expit(-eta)))
    return data.assign(out=rng.binomial(data.n if family == "binomial" else 1, expit(eta)))


def scattered(rng, places, rows):
    """`rows` rows that share `places` places, and then unseen rows at new ones."""
    points = rng.uniform(size=(places + UNSEEN, 2))
    place = np.r_[np.arange(rows) % places, places + np.arange(UNSEEN)]
    return points, place, pd.DataFrame(points[place], columns=["x", "y"])


def spillover(number, null=False, claimed=None):
    """`claimed` replaces priors in the model but not in the simulation, which calibration must detect."""
    spatial, kernel = number % 2 == 0 and not claimed, ("step", "exponential", "gaussian")[number % 3]
    field_priors = {"spatial_var": InverseGamma(4, 1), "spatial_decay": Gamma(3, 1.5)} if spatial else {}
    rng, arguments, truth = regression(number, {"effect": Normal(0, 1)} | field_priors, null)
    truth["radius"] = rng.uniform(0.1, 0.6)
    points, place, data = scattered(rng, 14, 35)
    d = np.hypot(data.x - 0.5, data.y - 0.5)
    term = (
        truth["effect"]
        * {"step": 1, "exponential": np.exp(-d), "gaussian": np.exp(-d * d)}[kernel]
        * (d <= truth["radius"])
    )
    latent = {}
    if spatial:
        field = process(truth["spatial_var"] * spherical(truth["spatial_decay"] * cdist(points, points)), rng)
        term, truth["field[1]"] = term + field[place], field[0]
        latent["field[1]"] = lambda fit: fit.stan_variable("field")[..., 0]
    data = with_outcome(data, term, arguments["family"], truth, rng)
    arguments["priors"] |= claimed or {}
    own = {"source": (0.5, 0.5), "radius": (0.1, 0.6), "kernel": kernel, "spatial": spatial}
    return Simulation(stancp.Spillover("out ~ x1", data[:35], **PLANE, **own, **arguments), truth, latent, data[35:])


def directional(number, null=False):
    own = {
        "effect": Normal(0, 1.5),
        "base_radius": Beta(6, 6),
        "radius_var": InverseGamma(5, 0.4),
        "radius_decay": Gamma(4, 5),
    }
    rng, arguments, truth = regression(number, own, null)
    kernel = ("step", "linear", "exponential", "gaussian", "spherical")[number // 5 % 5]
    d, angle = np.sqrt(rng.uniform(size=50 + UNSEEN)), rng.uniform(0, 360, 50 + UNSEEN)
    d[0] = 1
    radians = np.radians(np.r_[angle, 0])
    arc = np.arccos(np.clip(np.cos(radians[:, None] - radians), -1, 1))
    *radius, truth["radius at 0°"] = truth["base_radius"] * np.exp(
        process(truth["radius_var"] * np.exp(-truth["radius_decay"] * arc), rng)
    )
    shape = {
        "step": 1,
        "linear": 1 - d,
        "exponential": np.exp(-d),
        "gaussian": np.exp(-d * d),
        "spherical": spherical(d / radius),
    }
    data = with_outcome(
        pd.DataFrame({"d": d, "a": angle}),
        truth["effect"] * shape[kernel] * (d <= radius),
        arguments["family"],
        truth,
        rng,
    )
    model = stancp.Directional("out ~ x1", data[:50], distance="d", angle="a", kernel=kernel, knots=12, **arguments)
    return Simulation(model, truth, {"radius at 0°": lambda fit: fit.stan_variable("knot_radius")[..., 0]}, data[50:])


def buffers(number, null=False):
    spatial, exposure = number % 2 == 0, ("count", "presence", "spherical")[number % 3]
    rng, arguments, truth = regression(
        number, {"effect[Intercept]": Normal(0, 0.4)} | ({"radius_decay": Gamma(3, 1.5)} if spatial else {}), null
    )
    points, place, data = scattered(rng, 12, 30)
    sources, w = rng.uniform(size=(10, 2)), rng.normal(size=len(points))
    apart, latent = cdist(points, sources), {}
    truth["effect[Intercept]"] /= (apart <= 0.2).sum(axis=1)[place[:30]].std() or 1
    if spatial:
        sd = truth["radius_sd"] = rng.uniform()
        truth["radius_coef[Intercept]"], truth["radius_coef[w]"] = gamma = rng.normal(0, np.sqrt((1 - sd**2) / 2), 2)
        field = process(sd**2 * np.exp(-truth["radius_decay"] * cdist(points, points)), rng)
        radius = 0.4 * stats.norm.cdf(gamma[0] + gamma[1] * w + field)[:, None]
        truth["radius[1]"], latent["radius[1]"] = radius[0, 0], lambda fit: fit.stan_variable("radius")[..., 0]
    else:
        radius = truth["radius"] = rng.uniform(0, 0.4)
    inside = apart <= radius
    z = {
        "count": inside.sum(axis=1),
        "presence": inside.any(axis=1),
        "spherical": spherical(apart / radius).sum(axis=1),
    }[exposure]
    data = with_outcome(data.assign(w=w[place]), truth["effect[Intercept]"] * z[place], arguments["family"], truth, rng)
    own = {"sources": sources, "radius": (0, 0.4), "exposure": exposure, "radius_formula": "~ w" if spatial else None}
    model = stancp.Buffers("out ~ x1", data[:30], **PLANE, **own, **arguments, default_priors="published")
    return Simulation(model, truth, latent, data[30:])


def boundaries(number, null=False):
    rng, arguments, truth = regression(number, {"effect_var": InverseGamma(4, 2), "concentration": Gamma(10, 10)}, null)
    cells = np.argwhere(np.ones((4, 4)))
    covers = cdist(cells, cells, "cityblock") <= 1
    stick, count = np.full(16, -1), 0
    while (stick < 0).any():
        stick[(stick < 0) & covers[rng.integers(16)] & (rng.uniform(size=16) < rng.beta(1, truth["concentration"]))] = (
            count
        )
        count += 1
    effect = rng.normal(0, np.sqrt(truth["effect_var"]), count)[stick]
    edges = np.argwhere(np.triu(covers, 1))
    truth["area_effect[6]"], truth["boundaries"] = effect[5], np.sum(stick[edges[:, 0]] != stick[edges[:, 1]])
    latent = {
        "area_effect[6]": lambda fit: fit.stan_variable("area_effect")[..., 5],
        "boundaries": lambda fit: np.sum(np.diff(fit.stan_variable("allocation")[..., edges])[..., 0] != 0, axis=-1),
    }
    data = with_outcome(
        pd.DataFrame({"area": np.tile(np.arange(16), 2)}), np.tile(effect, 2), arguments["family"], truth, rng
    )
    model = stancp.Boundaries(
        "out ~ x1", data[:16], area="area", neighbors=pd.DataFrame(edges, columns=["a", "b"]), **arguments
    )
    return Simulation(model, truth, latent, data[16:])


def spacetime(number, null=False):
    rng, nugget = np.random.default_rng(number), number % 3 > 0
    shapes = {
        "exponential": lambda u: np.exp(-u),
        "matern32": lambda u: (1 + u) * np.exp(-u),
        "matern52": lambda u: (1 + u + u * u / 3) * np.exp(-u),
        "power_exponential": lambda u: np.exp(-(u**1.5)),
    }
    correlation, fields = list(shapes)[number % 4], ("shared", "before", "after")
    priors = {f"beta_{period}[Intercept]": Normal(0, 1) for period in fields[1:]}
    for name, prior in (("field_var", InverseGamma(4, 2)), ("time_decay", Gamma(4, 4)), ("space_decay", Gamma(4, 1))):
        priors |= {f"{name}[{field}]": prior for field in fields}
    priors |= {f"noise_var[{period}]": InverseGamma(4, 1) for period in fields[1:] if nugget}
    truth, times = draw(priors, rng), np.sort(rng.uniform(0, 5, 7))
    truth["change_time"] = times[-1] if null else rng.choice(times)
    points = np.vstack([np.tile(rng.uniform(size=(4, 2)), (7, 1)), rng.uniform(size=(UNSEEN, 2))])
    data = pd.DataFrame(points, columns=["x", "y"]).assign(
        t=np.r_[np.repeat(times, 4), rng.uniform(times[0], times[-1], UNSEEN)]
    )
    period, out = np.where(data.t <= truth["change_time"], "before", "after"), np.zeros(len(data))
    for field in fields:
        space = shapes[correlation](truth[f"space_decay[{field}]"] * cdist(points, points))
        values = process(
            truth[f"field_var[{field}]"]
            * space
            * np.exp(-truth[f"time_decay[{field}]"] * cdist(data[["t"]], data[["t"]])),
            rng,
        )
        out += values * (field == "shared" or period == field)
    out += [rng.normal(truth[f"beta_{p}[Intercept]"], np.sqrt(truth.get(f"noise_var[{p}]", 0))) for p in period]
    data["out"] = out
    seen = data[:28].drop(rng.choice(28, 2, replace=False))
    model = stancp.SpaceTime("out ~ 1", seen, **PLANE, time="t", nugget=nugget, correlation=correlation, priors=priors)
    return Simulation(model, truth, {}, data[28:], truth["change_time"] < times[-1])


def wrong_prior(number, null=False):
    return spillover(number, null, claimed={"effect": Normal(0.5, 0.5)})


GENERATORS = {make.__name__: make for make in (spillover, directional, buffers, boundaries, spacetime, wrong_prior)}
