"""The study programs' densities against the models as SciPy states them.

A program maps its parameters to the model's in ways that only serve the sampler. The maps are not restated here. The
model's parameters are read from the program's outputs, and the Jacobian is found by differences.
"""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.linalg import null_space
from scipy.spatial.distance import cdist
from scipy.special import expit, log_expit, log_softmax, logit, logsumexp
from support.data import R_BOUNDS, XY, exposed, family_arguments, scatter, sources
from support.densities import assert_gradient, integrate_dial, log_pmf, spherical
from support.studies import grouped, matched

import stancp
from stancp.priors import CentredNormal
from stancp.samplers.preconditioner import NO_PRECONDITIONER

CENTRE, BOUNDS, PLACES = XY | {"source": (0.5, 0.5)}, (0.1, 0.45), 7
CONTINUOUS = {"dispersion": "continuous"}
DECAYS = 0.5 + 0.002 * np.arange(-12, 13)  # their logs, so close that interpolation costs nothing
SAMPLED = ["beta", "effect", "noise_var", "group_var", "group_effect", "stratum_level"]
SAMPLED += ["field", "spatial_var", "spatial_decay"]


def rows_of(family, formula, make=scatter, places=PLACES):
    data = grouped(make(family, 19, places))
    if "strata" not in formula or family == "gaussian":
        return data
    return matched(data, data.x1) if family == "bernoulli" else data.assign(out=data.out + (data.index % 2))


def normal_cov(values, covariance):
    return stats.multivariate_normal.logpdf(values, cov=covariance)


class Statement:
    """All but the source's term and its radius. `at` holds the program's outputs."""

    def __init__(self, model, data):
        self.model, self.data, self.priors = model, data, model.priors
        self.points = data[["x", "y"]].drop_duplicates().to_numpy()
        self.apart = cdist(self.points, self.points)
        self.groups = [name[10:-1] for name in model.parameters if name.startswith("group_var")]
        self.sums_over_r = model.family == "negative_binomial" and model.arguments["dispersion"] == R_BOUNDS

    def log_prior(self, name, value):
        return self.priors[name].scipy().logpdf(value).sum()

    def background(self, at):
        """Its value in each row, and its log prior."""
        data, total, prior, effects = self.data, 0, 0, at.get("group_effect")
        for name, variance in zip(self.groups, at.get("group_var", ()), strict=True):
            level = data.groupby(name.split(":")).ngroup().to_numpy()
            own, effects = np.split(effects, [level.max() + 1])
            prior += stats.norm.logpdf(own, 0, np.sqrt(variance)).sum() + self.log_prior(f"group_var[{name}]", variance)
            total += own[level]
        if "field" in at:
            prior += normal_cov(at["field"], at["spatial_var"] * spherical(at["spatial_decay"] * self.apart))
            prior += self.log_prior("spatial_var", at["spatial_var"])
            prior += self.log_prior("spatial_decay", at["spatial_decay"] * self.apart.max())
            total += at["field"][data.place - 1]
        if "stratum_level" in at:
            total += at["stratum_level"][data.s]
        return total, prior

    def conditional(self, eta, nuisance):
        """Each stratum's log likelihood, given its total or its mean."""
        found = []
        for _, rows in self.data.groupby("s"):
            own, y = eta[..., rows.index] + rows["shift"].to_numpy(), rows.out.to_numpy()
            if self.model.family == "gaussian":
                contrasts = (y - own) @ null_space(np.ones((1, len(y))))
                found.append(stats.norm.logpdf(contrasts, 0, np.sqrt(nuisance)).sum(axis=-1))
            else:
                found.append(log_softmax(own, axis=-1) @ y)
        return np.stack(found, axis=-1)

    def log_density(self, at, given_the_rest):
        """`given_the_rest(log_lik)` sums over radii. `log_lik` takes the source's term, and gives each row's."""
        data, has_strata, (background, prior) = self.data, "strata" in self.model.formula, self.background(at)
        family = "poisson" if has_strata and self.model.family == "bernoulli" else self.model.family
        X, terms = data.assign(Intercept=1)[self.model.terms].to_numpy(), []
        nuisances = at.get("noise_var", at.get("dispersion", [1]))
        for nuisance in range(R_BOUNDS[0], R_BOUNDS[1] + 1) if self.sums_over_r else nuisances:
            beta = np.array(at.get("beta", []))
            if self.sums_over_r:
                beta[0] -= np.log(nuisance)
            eta, own = X @ beta + background, 0
            if isinstance(self.priors.get("beta[Intercept]"), CentredNormal):
                beta[0] = X.mean(axis=0) @ beta
            own += sum(self.log_prior(f"beta[{name}]", b) for name, b in zip(self.model.terms, beta, strict=True))
            if not self.sums_over_r:
                own += sum(self.log_prior(name, nuisance) for name in ("noise_var", "dispersion") if name in at)

            def log_lik(term, eta=eta, nuisance=nuisance):
                if has_strata and "stratum_level" not in at:
                    return self.conditional(eta + term, nuisance)
                return log_pmf(family, data, eta + term, nuisance)

            terms.append(own + given_the_rest(log_lik))
        return prior + logsumexp(terms)


def outputs(statement, density, point):
    """With a whole r, the intercept is that of the log mean."""
    at = {name: np.ravel(value) for name, value in density.outputs(point).items() if value.size}
    if statement.sums_over_r:
        at["beta"][0] += np.log(at.pop("dispersion")[0])
    return at


def in_the_models_terms(statement, density, point, names, block_scale=None, block_shift=None):
    """The program's log density of these outputs, and the outputs. Auxiliary variables are integrated out.

    One is a whole r's dial. The other follows the effects in z, and tracks a radius that is summed out.
    """
    at = outputs(statement, density, point)
    names = [name for name in (*SAMPLED, "dispersion", *names) if name in at]

    def change(point):
        moved = outputs(statement, density, point)
        return np.concatenate([moved[name] - at[name] for name in names])

    is_dial, tracker = np.array(density.names) == "dial", len(statement.model.terms) + len(at["effect"])
    is_used = ~(is_dial & statement.sums_over_r)
    has_tracker = is_used.sum() > len(change(point))
    is_used[tracker] &= not has_tracker
    jacobian = np.transpose([change(point + step) for step in 1e-7 * np.eye(len(point))[is_used]]) / 1e-7

    def height(point):
        if not statement.sums_over_r:
            return density(point)[0]

        def at_dial(dial):
            share = (dial - R_BOUNDS[0] + 0.5) / (np.ptp(R_BOUNDS) + 1)
            return density(np.where(is_dial, logit(share), point))[0] - np.log(share * (1 - share))

        return integrate_dial(at_dial, R_BOUNDS, order=8)

    def height_at(value):
        """With the tracker there, and the outputs as they were. They are linear in what must make up for it."""
        moved, slopes = point.copy(), block_scale[tracker]
        moved[tracker] += (value - block_shift[tracker] - slopes @ point[: len(slopes)]) / slopes[tracker]
        moved[is_used] -= np.linalg.solve(jacobian, change(moved))
        return height(moved) - np.log(slopes[tracker])

    log_density = (
        logsumexp([height_at(value) for value in np.arange(-7, 7, 0.3)], b=0.3) if has_tracker else height(point)
    )
    return log_density - np.linalg.slogdet(jacobian)[1], at


def with_close_decays(stan):
    return stan | {"T": len(DECAYS), "log_decay_grid": DECAYS} if stan["U"] else stan


def points_for(density, count):
    points = np.random.default_rng(3).normal(0, 0.6, (count, len(density.names)))
    points[:, np.array(density.names) == "scaled_spatial_decay"] = DECAYS[[3, -4, 12][:count], None]
    return points


def assert_constant(gaps):
    assert np.isfinite(gaps).all()
    np.testing.assert_allclose(gaps, gaps[0], rtol=0, atol=1e-4)


def check_one_map(statement, stan, names, reference):
    density = statement.model.density(with_close_decays(stan), outputs=True)
    points = points_for(density, 3)
    found = [in_the_models_terms(statement, density, point, names) for point in points]
    assert_constant([log_density - reference(at) for log_density, at in found])
    assert_gradient(density, points[0])


def check_blocks(statement, names, reference):
    """A block is seen alone when the others' effects are moved far out in their prior."""
    model, stan = statement.model, with_close_decays(statement.model.program_data)
    stan = stan | {"block_follows": [1] * stan["G"]}
    whole, effect = model.density(stan, outputs=True), len(model.terms)
    points, gaps, heights = points_for(whole, 2), [], []
    for block in range(stan["G"]):
        shift = np.array(stan["block_shift"])
        shift[np.arange(stan["G"]) != block, effect] = -25 * stan["coef_sd"][effect]
        alone = model.density(stan | {"block_shift": shift}, outputs=True)
        heights.append(alone(points[0])[0])
        for point in points[: 2 if stan["G"] < 3 else 1]:
            log_density, at = in_the_models_terms(
                statement, alone, point, names(block), stan["block_scale"][block], shift[block]
            )
            gaps.append(log_density - reference(at, block))
    assert_constant(gaps)
    assert whole(points[0])[0] == pytest.approx(logsumexp(heights), abs=1e-8)
    assert_gradient(whole, points[0])


def cases(quick, others):
    """The first ones run in the README's command."""
    marked = [(case, ()) for case in quick] + [(case, pytest.mark.long) for case in others]
    listed = [pytest.param(*case, marks=marks, id=f"{case[0]}~{case[1]}".replace(" ", "")) for case, marks in marked]
    return pytest.mark.parametrize(("family", "terms", "own"), listed)


def cut_off(prior, low, high):
    """A radius's distribution, and the log of its mass between the bounds."""
    if prior is None or isinstance(prior, stancp.Beta):
        return stats.beta(*(prior.for_stan()[1:] if prior else (1, 1)), low, high - low), 0
    return prior.scipy(), np.log(np.diff(prior.scipy().cdf([low, high]))[0])


def intervals(distances, low, high):
    edges = np.unique(np.r_[low, distances[(distances > low) & (distances < high)], high])
    return edges, (edges[:-1] + edges[1:]) / 2


FIELD, THREE = {"spatial": True}, XY | {"source": None, "candidates": sources(3), "weights": [1, 3, 2]}


@cases(
    [
        ("gaussian", "x1 + strata(s) + (1 | g)", {"kernel": "gaussian", "priors": {"radius": stancp.Gamma(3, 9)}}),
        ("bernoulli", "strata(s)", {"kernel": "any", "priors": {"radius": stancp.Beta(2, 3)}}),
        ("poisson", "x1 + strata(s)", FIELD | {"kernel": "exponential"}),
        ("binomial", "1 + (1 | g/k)", {"priors": {"group_var[g]": stancp.Uniform(0.1, 2)}}),
    ],
    [
        ("gaussian", "x1 + (1 | g) + (1 | h)", FIELD | {"kernel": "any"}),
        ("poisson", "x1", THREE | {"kernel": "any", "priors": {"radius": stancp.Normal(0.3, 0.2)}}),
        ("negative_binomial", "x1 + (1 | g)", {"kernel": "any", "radius": BOUNDS}),
        (
            "negative_binomial",
            "1",
            CONTINUOUS | {"kernel": "fading", "priors": {"steepness": stancp.LogNormal(1, 0.3)}},
        ),
        ("bernoulli", "x1 + strata(s) + (1 | g)", THREE | {"priors": {"radius": stancp.Beta(3, 2)}}),
    ],
)
def test_spillover(family, terms, own):
    data = rows_of(family, terms, places=PLACES if "spatial" in own else 15)
    model = stancp.Spillover(f"out ~ {terms}", data, **CENTRE | {"spatial": False} | family_arguments(family) | own)
    statement, stan, kernel = Statement(model, data), model.program_data, own.get("kernel", "step")
    distances = cdist(own.get("candidates", [(0.5, 0.5)]), data[["x", "y"]])
    fading_chance = {"any": 0.5, "fading": 1}.get(kernel, 0)
    blocks = pd.DataFrame({"candidate": stan["block_candidate"] - 1, "fades": stan["block_fades"] == 1})
    assert len(blocks.drop_duplicates()) == len(distances) * (1 + (kernel == "any"))

    def reference(at, block):
        candidate, fades = blocks.loc[block]
        distance, alike = distances[candidate], np.flatnonzero((blocks == blocks.loc[block]).all(axis=1))
        low, high = own.get("radius", (distance.min(), distance.max()))
        radius, log_mass = cut_off(own.get("priors", {}).get("radius"), low, high)
        prior = np.log(own.get("weights", [1])[candidate] * (fading_chance if fades else 1 - fading_chance)) - log_mass
        prior += statement.log_prior("effect", at["effect"])
        prior += statement.log_prior("steepness", at["steepness"]) if fading_chance else 0
        assert (
            at["candidate"] == candidate + 1 and at["fades"] == fades and at["sharp_edge"] == pytest.approx(1 - fades)
        )
        if fades:
            weight, mean, sd = stan["block_window"][alike].T
            shares = log_softmax(weight - 0.5 * ((logit((at["radius"] - low) / (high - low)) - mean) / sd) ** 2)
            term = at["effect"] * 0.5 ** ((distance / at["radius"]) ** at["steepness"])
            prior += shares[alike == block][0] + radius.logpdf(at["radius"][0])
            return prior + statement.log_density(at, lambda log_lik: log_lik(term).sum())
        ends = np.ravel(stan["block_bounds"][alike])
        np.testing.assert_allclose(np.r_[low, ends[1::2]], np.r_[ends[::2], high])
        edges, radii = intervals(distance, *stan["block_bounds"][block])
        assert edges[0] <= at["radius"] <= edges[-1]
        d = distance / distances.max()
        term = at["effect"] * {"exponential": np.exp(-d), "gaussian": np.exp(-(d**2))}.get(kernel, 1)
        term, chance = term * (distance <= radii[:, None]), np.diff(radius.cdf(edges))
        return prior + statement.log_density(at, lambda log_lik: logsumexp(log_lik(term).sum(axis=1), b=chance))

    check_blocks(statement, lambda block: ["steepness", *["radius"] * int(blocks.fades[block])], reference)


WEIGHTS = {"weights": np.linspace(0.5, 2, 12)}
SPHERICAL = {"exposure": "spherical"}


def buffers(family, terms, own):
    """The statement, the effect's term at given radii, and its log prior."""
    data = rows_of(family, terms, exposed)
    given = XY | {"sources": sources(), "radius": BOUNDS} | family_arguments(family) | own
    statement = Statement(stancp.Buffers(f"out ~ {terms}", data, **given), data)
    apart, labels = cdist(data[["x", "y"]], sources()), ["Intercept", "w"][: 1 + ("effect_formula" in own)]

    def term(at, radius):
        each = spherical(apart / radius) if own.get("exposure") == "spherical" else apart <= radius
        exposure = each.any(axis=-1) if own.get("exposure") == "presence" else each @ own.get("weights", np.ones(12))
        return exposure * (data.assign(Intercept=1)[labels].to_numpy() @ at["effect"])

    def log_prior(at):
        effects = at["effect"] * statement.model.exposure_scale
        return sum(statement.log_prior(f"effect[{name}]", one) for name, one in zip(labels, effects, strict=True))

    return statement, apart, term, log_prior


@cases(
    [
        ("gaussian", "x1 + strata(s)", SPHERICAL | {"priors": {"radius": stancp.Gamma(3, 9)}}),
        ("bernoulli", "strata(s)", {"priors": {"radius": stancp.Beta(2, 3)}}),
        ("poisson", "x1 + strata(s) + (1 | g)", FIELD | {"radius": 0.3}),
    ],
    [
        ("gaussian", "x1 + (1 | g) + (1 | h)", FIELD | WEIGHTS | {"effect_formula": "~ w"}),
        ("binomial", "1 + (1 | g/k)", {"exposure": "presence"}),
        ("negative_binomial", "x1 + (1 | g)", {}),
    ],
)
def test_buffers_with_one_radius(family, terms, own):
    statement, apart, term, log_prior = buffers(family, terms, own)
    radius = cut_off(own.get("priors", {}).get("radius"), *BOUNDS)[0]
    is_smooth, cuts = own.get("exposure") == "spherical", statement.model.program_data["block_cuts"]

    def reference(at, block):
        edges, radii = intervals(apart, *np.r_[BOUNDS[0], cuts, BOUNDS[1]][block : block + 2])
        chance = np.diff(radius.cdf(edges))
        if is_smooth or "radius" in own:
            radii, chance = at["radius"], radius.pdf(at["radius"])
        each = term(at, radii[:, None, None])
        return log_prior(at) + statement.log_density(at, lambda log_lik: logsumexp(log_lik(each).sum(axis=1), b=chance))

    check_blocks(statement, lambda _: ["radius"] * is_smooth, reference)


@cases(
    [
        ("bernoulli", "strata(s)", {}),
    ],
    [
        ("gaussian", "x1 + (1 | g) + (1 | h)", FIELD | WEIGHTS | {"effect_formula": "~ w"}),
        ("poisson", "x1 + strata(s) + (1 | g)", SPHERICAL),
        ("negative_binomial", "x1 + (1 | g/k)", {}),
    ],
)
def test_buffers_with_a_spatial_radius(family, terms, own):
    statement, apart, term, log_prior = buffers(family, terms, own | {"radius_formula": "~ 1"})
    place, (a, b) = statement.data.place.to_numpy() - 1, BOUNDS

    def reference(at):
        (sd,), (trend,), field = at["radius_sd"], at["radius_coef"], at["knot_field"]
        prior = normal_cov(field, sd**2 * np.exp(-at["radius_decay"] * statement.apart))
        prior += statement.log_prior("radius_sd", sd) + stats.norm.logpdf(trend, 0, np.sqrt(1 - sd**2))
        prior += statement.log_prior("radius_decay", at["radius_decay"] * statement.apart.max()) + log_prior(at)

        def over_radii(log_lik):
            if own.get("exposure") == "spherical":
                return log_lik(term(at, a + (b - a) * stats.norm.cdf(trend + field[place, None]))).sum()
            total, spread = 0, np.sqrt(0.02 * sd**2 + 0.02**2) / 1.702
            for j in range(PLACES):
                edges, radii = intervals(apart[j], a, b)
                below = expit((stats.norm.ppf((edges - a) / (b - a)) - trend - np.sqrt(0.98) * field[j]) / spread)
                total += logsumexp(log_lik(term(at, radii[:, None, None]))[:, place == j].sum(axis=1), b=np.diff(below))
            return total

        return prior + statement.log_density(at, over_radii)

    names = ["radius_sd", "radius_coef", "knot_field", "radius_decay"]
    check_one_map(statement, statement.model.data_for(NO_PRECONDITIONER), names, reference)


@cases(
    [
        ("bernoulli", "strata(s)", {"kernel": "exponential"}),
        ("gaussian", "x1 + strata(s) + (1 | g)", {"kernel": "spherical"}),
    ],
    [
        ("gaussian", "x1 + (1 | g) + (1 | h)", FIELD),
        ("negative_binomial", "x1 + (1 | g/k)", {}),
    ],
)
def test_directional(family, terms, own):
    data = rows_of(family, terms, places=PLACES if "spatial" in own else 19)
    model = stancp.Directional(
        f"out ~ {terms}", data, distance="d", angle="a", knots=4, **family_arguments(family) | own
    )
    statement, d, knots = Statement(model, data), data.d.to_numpy(), np.arange(4) * 90

    def reference(at):
        def covariance(angles):
            arcs = np.abs(np.angle(np.exp(1j * np.radians(np.subtract.outer(knots, angles)))))
            return at["radius_var"] * np.exp(-at["radius_decay"] * arcs)

        eta, link = np.log(at["knot_radius"] / at["base_radius"]), covariance(data.a.to_numpy())
        weights = np.linalg.solve(covariance(knots), link)
        radius, left_out = at["base_radius"] * np.exp(eta @ weights), at["radius_var"] - np.sum(weights * link, axis=0)
        odds = 1.702 * np.log(radius / d) / np.sqrt(left_out + 0.01**2)
        prior = normal_cov(eta, covariance(knots)) - np.log(at["knot_radius"]).sum()
        prior += sum(statement.log_prior(name, at[name]) for name in ("effect", "radius_var", "radius_decay"))

        def over_sides(log_lik):
            if own.get("kernel") == "spherical":
                return log_lik(at["effect"] * spherical(d / radius)).sum()
            inside = log_lik(at["effect"] * (np.exp(-d / d.max()) if "kernel" in own else 1))
            return np.logaddexp(log_expit(odds) + inside, log_expit(-odds) + log_lik(0)).sum()

        return prior + statement.log_density(at, over_sides)

    centring = {"knot_precision": [0, 3, 0.5, 20]}  # so few rows would get none
    names = ["base_radius", "knot_radius", "radius_var", "radius_decay"]
    check_one_map(statement, model.program_data | centring, names, reference)
