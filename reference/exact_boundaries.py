"""An exact sampler for the untruncated Boundaries model, as a reference for tests and benchmarks.

    y_i ~ Poisson(exp(offset_i + x_i . beta + eta_i))

Each of an endless sequence of sticks has an atom ~ N(0, effect_var), a length V ~ Beta(1, concentration)
and a knot uniform over the areas. A stick covers its knot and the knot's neighbours. An area goes through
the sticks that cover it, accepts each with probability V, and takes the first accepted one's atom as eta_i.

The chain keeps only the occupied sticks, in order. Call an area *waiting* at a stick if no earlier stick
has taken it, and write a for the concentration. With V integrated out, a stick that covers m waiting areas
takes a given s of them with probability a B(1 + s, a + m - s), and at least one with probability
m / (m + a). Summing over the runs of empty sticks leaves a finite product over the occupied ones,

    p(knots, allocations | a) = prod_j a B(1 + s_j, a + m_j - s_j) / rate_j,

where rate_j is the sum of m / (m + a) over all possible knots at step j. Knots and the concentration are
drawn from this. To move areas, the sequence is laid out in time, with sticks arriving at rate 1 at every
knot, and the empty sticks up to a horizon are drawn back in. Areas whose stick lies past the horizon sit
that sweep out, and times are drawn afresh each sweep, so the horizon sets the cost and truncates nothing.

Nothing here is shared with stancp.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import cholesky, solve_triangular
from scipy.special import betaln

COVERINGS = 8.0  # The horizon: by then a typical area would have accepted this many sticks.
LEAPFROG_STEPS = 5
BATCHES = 20


@dataclass
class Posterior:
    """Boundary probabilities, in the order of the edges, and a draw per sweep of each scalar."""

    probability: np.ndarray
    probability_mcse: np.ndarray  # from batch means
    effect: np.ndarray  # the posterior mean of each area's eta
    beta: np.ndarray  # (sweeps, columns of x)
    effect_var: np.ndarray
    concentration: np.ndarray


def coverage(n_areas, edges):
    """Return the matrix that is true where two areas are the same or neighbours; `edges` is 0-based."""
    a, b = np.asarray(edges, dtype=int).reshape(-1, 2).T
    covers = np.eye(n_areas, dtype=bool)
    covers[a, b] = covers[b, a] = True
    return covers


def prior_tie_probability(n_areas, edges, concentration):
    """Return the prior probability that the two areas of each edge share a stick."""
    covers = coverage(n_areas, edges)
    a, b = np.asarray(edges).T
    overlap = (covers[a] & covers[b]).sum(axis=1) / (covers[a] | covers[b]).sum(axis=1)
    return 2 * overlap / (2 + concentration + overlap * concentration)


def simulate_allocations(n_areas, edges, concentration, size=1, seed=None):
    """Draw each area's place in the sequence of sticks from the prior, as an array (size, n_areas).

    `concentration` is a number, or one number per draw.
    """
    rng = np.random.default_rng(seed)
    covers = coverage(n_areas, edges)
    sticks = np.full((size, n_areas), -1)
    stick = 0
    while (waiting := sticks < 0).any():
        knot = rng.integers(n_areas, size=size)
        length = rng.beta(1.0, concentration, size=size)
        sticks[waiting & covers[knot] & (rng.random(sticks.shape) < length[:, None])] = stick
        stick += 1
    return sticks


def sample(
    y,
    x,
    edges,
    offset=0.0,
    *,
    beta_mean=0.0,
    beta_sd=100.0,
    effect_var=(0.01, 0.01),
    concentration=(10.0, 10.0),
    sweeps=10_000,
    warmup=1_000,
    seed=None,
):
    """Run one chain and return its `Posterior`.

    `x` is the design matrix, intercept included, and `edges` holds pairs of 0-based rows. `effect_var` is
    an inverse gamma's (shape, scale). `concentration` is a gamma's (shape, rate), or a fixed number.
    An area with y = 0 and offset = -inf has a flat likelihood.
    """
    if sweeps < BATCHES:
        raise ValueError(f"sweeps must be at least {BATCHES}")
    chain = _Chain(y, x, edges, offset, beta_mean, beta_sd, effect_var, concentration, seed)
    a, b = np.asarray(edges, dtype=int).reshape(-1, 2).T
    batch = np.arange(sweeps) * BATCHES // sweeps
    apart = np.zeros((BATCHES, len(a)))
    effect = np.zeros(chain.n)
    scalars = np.empty((sweeps, len(chain.beta) + 2))
    with np.errstate(over="ignore", invalid="ignore"):  # Proposals that overflow are rejected.
        for _ in range(warmup):
            chain.sweep()
        for t in range(sweeps):
            chain.sweep()
            apart[batch[t]] += chain.stick[a] != chain.stick[b]
            effect += chain.atoms[chain.stick]
            scalars[t] = *chain.beta, chain.effect_var, chain.alpha
    batch_means = apart / np.bincount(batch)[:, None]
    return Posterior(
        probability=apart.sum(axis=0) / sweeps,
        probability_mcse=batch_means.std(axis=0, ddof=1) / np.sqrt(BATCHES),
        effect=effect / sweeps,
        beta=scalars[:, :-2],
        effect_var=scalars[:, -2],
        concentration=scalars[:, -1],
    )


class _Chain:
    """`stick[i]` is area i's place among the occupied sticks, and `atoms` holds their atoms in order."""

    def __init__(self, y, x, edges, offset, beta_mean, beta_sd, effect_var, concentration, seed):
        self.rng = np.random.default_rng(seed)
        self.y, self.x = np.asarray(y, dtype=float), np.asarray(x, dtype=float)
        self.n, p = self.x.shape
        self.offset = np.broadcast_to(np.asarray(offset, dtype=float), self.n)
        self.covers = coverage(self.n, edges)
        self.pairs = np.nonzero(self.covers)
        self.beta_mean = np.broadcast_to(np.asarray(beta_mean, dtype=float), p)
        self.beta_precision = np.broadcast_to(np.asarray(beta_sd, dtype=float) ** -2, p)
        self.var_prior = effect_var
        self.alpha_prior = None if np.isscalar(concentration) else concentration

        observed = np.isfinite(self.offset)
        self.information = np.where(observed, self.y + 0.5, 0.0)
        # Start with a stick per area, and a predictor that reproduces the counts.
        log_rate = np.where(observed, np.log(self.y + 0.5) - self.offset, 0.0)
        self.beta = np.linalg.lstsq(self.x, log_rate, rcond=None)[0]
        self.stick = self.rng.permutation(self.n)
        self.atoms = (log_rate - self.x @ self.beta)[np.argsort(self.stick)]
        self.effect_var = 1.0
        self.alpha = float(concentration) if self.alpha_prior is None else 1.0

    def sweep(self):
        self.update_coefficients()
        self.update_effect_var()

        # members[j, k] and waiting[j, k] count, among the areas that knot k covers, those on stick j and
        # those on stick j or later. An extra row of zeros stands for the time after the last stick.
        area, knot = self.pairs
        sizes = np.bincount(self.stick)
        members = np.bincount(self.stick[area] * self.n + knot, minlength=(len(sizes) + 1) * self.n)
        members = members.reshape(-1, self.n)
        waiting = members[::-1].cumsum(axis=0)[::-1]

        knots = self.draw_knots(sizes, members[:-1], waiting)
        passed = waiting[np.arange(len(sizes)), knots] - sizes
        rates = _arrival_rates(waiting[:-1])
        if self.alpha_prior is not None:
            self.update_concentration(sizes, passed, rates)

        horizon = COVERINGS * (1 + self.alpha) * self.n / len(area)
        times = np.cumsum(self.rng.exponential(1 / rates(self.alpha)))
        log_rest = self.draw_log_rest(sizes, passed)
        empty = self.draw_empty_sticks(times, waiting, horizon)
        occupied = (times, knots, log_rest, self.atoms)
        times, knots, log_rest, atoms = map(np.concatenate, zip(occupied, empty, strict=True))
        self.update_times(times, members[:-1, knots] * log_rest, horizon)
        self.update_allocations(times, knots, log_rest, atoms, horizon)

    def accept(self, log_ratio):
        return log_ratio > -self.rng.standard_exponential()

    def choose(self, groups, log_weights):
        """Draw one index from each run of equal `groups`, by the Gumbel-max trick."""
        score = log_weights - np.log(self.rng.standard_exponential(len(groups)))
        starts, run = _runs(groups)
        return np.flatnonzero(score == np.maximum.reduceat(score, starts)[run])

    def update_coefficients(self):
        """Move beta and the atoms together by Hamiltonian Monte Carlo, since they trade off closely.

        The metric is roughly the conditional precision, and does not depend on the current values.
        """
        p, count = len(self.beta), len(self.atoms)
        design = np.hstack([self.x, np.eye(count)[self.stick]])
        mean = np.concatenate([self.beta_mean, np.zeros(count)])
        precision = np.concatenate([self.beta_precision, np.full(count, 1 / self.effect_var)])
        root = cholesky((design.T * self.information) @ design + np.diag(precision), check_finite=False)
        scale = solve_triangular(root, np.eye(p + count), check_finite=False)

        def log_density(value):
            predictor = design @ value
            expected = np.exp(self.offset + predictor)
            pull = precision * (value - mean)
            density = self.y @ predictor - expected.sum() - pull @ (value - mean) / 2
            return density, ((self.y - expected) @ design - pull) @ scale

        value = np.concatenate([self.beta, self.atoms])
        momentum = self.rng.standard_normal(p + count)
        step = self.rng.uniform(0.1, 0.6)
        density, gradient = log_density(value)
        before = density - momentum @ momentum / 2
        for _ in range(LEAPFROG_STEPS):
            momentum += step / 2 * gradient
            value += step * (scale @ momentum)
            density, gradient = log_density(value)
            momentum += step / 2 * gradient
        if self.accept(density - momentum @ momentum / 2 - before):
            self.beta, self.atoms = value[:p], value[p:]

    def update_effect_var(self):
        """Draw the variance given the atoms, then stretch both at once, which mixes when data are weak."""
        shape, scale = self.var_prior
        self.effect_var = (scale + self.atoms @ self.atoms / 2) / self.rng.gamma(shape + len(self.atoms) / 2)

        base, eta = self.offset + self.x @ self.beta, self.atoms[self.stick]
        log_stretch = self.rng.normal(0.0, 0.25)
        stretch = np.exp(log_stretch)
        likelihood = (stretch - 1) * (self.y @ eta) - (np.exp(base + stretch * eta) - np.exp(base + eta)).sum()
        prior = -2 * shape * log_stretch - scale / self.effect_var * (stretch**-2 - 1)
        if self.accept(likelihood + prior):
            self.atoms = self.atoms * stretch
            self.effect_var *= stretch**2

    def draw_knots(self, sizes, members, waiting):
        """Draw each occupied stick's knot from among those that cover all its areas."""
        stick, knot = np.nonzero(members == sizes[:, None])
        passed = waiting[stick, knot] - sizes[stick]
        return knot[self.choose(stick, betaln(1 + sizes[stick], self.alpha + passed))]

    def update_concentration(self, sizes, passed, rates):
        """Take Metropolis steps in log concentration; the wide one crosses a vague prior's flat tail."""
        shape, rate = self.alpha_prior

        def log_density(alpha):
            sticks = betaln(1 + sizes, alpha + passed) + np.log(alpha / rates(alpha))
            return sticks.sum() + shape * np.log(alpha) - rate * alpha

        current = log_density(self.alpha)
        for width in (0.6, 4.0):
            alpha = self.alpha * np.exp(self.rng.normal(0.0, width))
            if alpha > 1e-300 and self.accept((proposed := log_density(alpha)) - current):
                self.alpha, current = alpha, proposed

    def draw_log_rest(self, taken, passed):
        """Draw log(1 - V) for V ~ Beta(1 + taken, concentration + passed), without rounding V to 1."""
        shape = self.alpha + passed
        log_gamma = np.log(self.rng.gamma(shape + 1)) - self.rng.standard_exponential(len(shape)) / shape
        log_rest = -np.logaddexp(0.0, np.log(self.rng.gamma(1 + taken)) - log_gamma)
        return np.maximum(log_rest, -700.0)

    def draw_empty_sticks(self, times, waiting, horizon):
        """Draw the sticks before the horizon that every waiting area passed over, by thinning the prior."""
        count = self.rng.poisson(self.n * horizon)
        arrivals = self.rng.uniform(0.0, horizon, count)
        knots = self.rng.integers(self.n, size=count)
        log_rest = np.maximum(-self.rng.standard_exponential(count) / self.alpha, -700.0)
        passed = waiting[np.searchsorted(times, arrivals), knots]
        keep = passed * log_rest > -self.rng.standard_exponential(count)
        atoms = self.rng.normal(0.0, np.sqrt(self.effect_var), keep.sum())
        return arrivals[keep], knots[keep], log_rest[keep], atoms

    def update_times(self, times, log_pass, horizon):
        """Reorder the sticks by Metropolis steps on the times of a third of the occupied ones, in place.

        `log_pass[j, s]` is the log probability that the areas on stick j all pass over stick s.
        """
        count = len(log_pass)
        gain = log_pass.copy()  # from stick j coming after stick s and not before it
        gain[:, :count] -= log_pass[:, :count].T
        np.fill_diagonal(gain, 0.0)
        chosen = self.rng.permutation(count)[: count // 3 + 1]
        proposals = np.abs(times[chosen] + self.rng.normal(0.0, horizon / COVERINGS, len(chosen)))
        for j, time in zip(chosen.tolist(), proposals.tolist(), strict=True):
            if max(time, times[j]) < horizon and self.accept(gain[j].dot(times < time) - gain[j].dot(times < times[j])):
                times[j] = time

    def update_allocations(self, times, knots, log_rest, atoms, horizon):
        """Draw a stick for every area taken before the horizon, then drop the sticks left empty."""
        order = np.argsort(times)
        early = order[times[order] < horizon]
        free = np.flatnonzero(times[self.stick] < horizon)
        if len(free):
            row, column = np.divmod(np.flatnonzero(self.covers[free][:, knots[early]]), len(early))
            area, stick = free[row], early[column]
            # This running sum carries a constant over from earlier areas, which the draw ignores.
            log_reach = np.cumsum(log_rest[stick]) - log_rest[stick]
            log_length = np.log(-np.expm1(log_rest))
            base = self.offset + self.x @ self.beta
            likelihood = self.y[area] * atoms[stick] - np.exp(base[area] + atoms[stick])
            drawn = self.choose(area, log_reach + log_length[stick] + likelihood)
            self.stick[area[drawn]] = stick[drawn]
        kept = order[np.bincount(self.stick, minlength=len(times))[order] > 0]
        place = np.empty(len(times), dtype=int)
        place[kept] = np.arange(len(kept))
        self.stick, self.atoms = place[self.stick], atoms[kept]


def _arrival_rates(waiting):
    """Return the function from the concentration to the rate at which each occupied stick arrives."""
    levels = np.arange(waiting.max() + 1)
    cells = waiting + len(levels) * np.arange(len(waiting))[:, None]
    knots = np.bincount(cells.ravel(), minlength=len(waiting) * len(levels)).reshape(len(waiting), -1)
    return lambda alpha: knots @ (levels / (levels + alpha))


def _runs(groups):
    """Return where each run of equal values starts, and the run that each element is in."""
    first = np.concatenate([[True], groups[1:] != groups[:-1]])
    return np.flatnonzero(first), np.cumsum(first) - 1
