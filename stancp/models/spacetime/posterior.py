"""The density and generated quantities of SpaceTime's programs, in NumPy, from the same data.

The embedded engine keeps every intermediate matrix of a filter, which for a large panel takes gigabytes. There the
search and the fitted proposal use this instead. The tests hold it equal to the programs.
"""

from typing import Any

import numpy as np
from scipy.linalg import block_diag, solve_triangular
from scipy.special import log_expit, logsumexp, softmax

from ..._types import Array, Init, StanData
from .hyperparameters import (
    BEFORE,
    FIELD_VAR,
    LEVEL_VAR,
    NOISE_VAR,
    SHARED,
    SPACE_DECAY,
    TIME_DECAY,
    Hyperparameters,
    swapped,
)
from .kalman import CORRELATIONS, Sites, change_grams, correlation

# Limits on `footprint`. NUTS on the embedded engine needs up to 15 kB for each, on each core.
SMALL, MOST_FOR_NUTS = 30_000, 150_000
_FEW_SITES, _MOST_WITH_FEW_SITES = 16, 100_000


def footprint(data: StanData) -> int:
    """Times x sites x sites, over all terms of the likelihood."""
    return int(data["M"] * (data.get("K") or data["N"]) ** 2 * (2 * data.get("J", 1) - 1) * (1 + data.get("levels", 0)))


def suits_stan(data: StanData) -> bool:
    """For the search and the fitted proposal, which need less memory than NUTS. With few sites Stan is far quicker."""
    has_few_sites = (data.get("K") or data["N"]) <= _FEW_SITES
    return footprint(data) <= (_MOST_WITH_FEW_SITES if has_few_sites else SMALL)


class Posterior:
    """The programs' `Evaluator`, and the density by change time for the search."""

    def __init__(self, data: StanData) -> None:
        d: StanData = {"levels": 0, "S": 0, "season_mean": [], "season_sd": []} | data
        self._data = d
        self.hyper = Hyperparameters.of(data)
        self.size = len(self.hyper.priors)
        self._times, self._scale = np.asarray(d["time"], float), float(np.std(d["y"], ddof=1))
        with np.errstate(divide="ignore"):
            self._log_weight = np.log(d["change_weight"])
        uncentre = [np.eye(d["P"]) - np.outer(np.arange(d["P"]) == 0, centre) for centre in d["coef_centre"]]
        self._map = block_diag(*(u * sd for u, sd in zip(uncentre, d["coef_sd"], strict=True)), np.diag(d["season_sd"]))
        self._base = np.r_[uncentre[0] @ d["coef_mean"][0], uncentre[1] @ d["coef_mean"][1], d["season_mean"]]
        X, season = np.asarray(d["X"], float), np.reshape(d.get("X_season", []), (d["R"], d["S"]))
        designs = np.hstack([X, 0 * X, season]), np.hstack([0 * X, X, season])
        self._stacked = [np.c_[D @ self._map, d["y"] - D @ self._base] / self._scale for D in designs]
        self._row = np.full((d["M"], d["N"]), -1)
        self._row[np.subtract(d["when"], 1), np.subtract(d["site"], 1)] = np.arange(d["R"])
        members = np.subtract(d.get("member", [np.arange(d["N"]) + 1]), 1)
        sizes = d.get("group_size", [d["N"]])
        self._terms = [(1, self._sites(group[:size])) for group, size in zip(members, sizes, strict=True)]
        self._terms += [(-1, self._sites(group[: d["Q"]])) for group in members[1:]]

    def _sites(self, chosen: Array) -> Sites:
        rows, marks = self._row[:, chosen], np.eye(len(chosen))[:, : len(chosen) * self._data["levels"]]
        seen = [np.flatnonzero(row >= 0) for row in rows]
        before, after = (
            [np.hstack([marks[sites], stacked[row[sites]]]) for sites, row in zip(seen, rows, strict=True)]
            for stacked in self._stacked
        )
        distance = np.asarray(self._data["distance"])[np.ix_(chosen, chosen)] / self._data["distance_scale"]
        return Sites(distance, seen, (before, after))

    def _factors(self, theta: Array, first: int, last: int) -> tuple[Array, Array]:
        """For each change time: the log likelihood, and the factor that holds the coefficients' posterior."""
        d, unit = self._data, self._scale**-2
        grams: Any = 0
        log_dets: Any = 0
        noise = theta[NOISE_VAR] * unit if d["nugget"] else np.zeros(2)
        level_var = theta[LEVEL_VAR] * unit if d["levels"] else 0
        for sign, sites in self._terms:
            scaled = theta[SPACE_DECAY, None, None] * sites.distance
            shape = correlation(CORRELATIONS[d["correlation"] - 1], d["power"], scaled)
            covariance = unit * theta[FIELD_VAR, None, None] * np.where(shape < 1e-50, 0, shape)
            gram, log_det = change_grams(
                sites, self._times, first, last, covariance, theta[TIME_DECAY], noise, level_var
            )
            grams, log_dets = grams + sign * gram, log_dets + sign * log_det
        factors = np.linalg.cholesky(grams + np.eye(grams.shape[1]))
        diagonal = np.diagonal(factors, axis1=1, axis2=2)
        return -0.5 * (log_dets + diagonal[:, -1] ** 2) - np.log(diagonal[:, :-1]).sum(axis=1), factors

    def by_time(self, h: Array, first: int, last: int, fold: Array) -> tuple[Array, Array]:
        """The log density of h with each change time from first to last, up to a constant; and their factors."""
        with np.errstate(all="ignore"):
            theta = self.hyper.values(h)
            try:
                log_densities, factors = self._factors(theta, first, last)
            except np.linalg.LinAlgError:
                return np.full(last - first + 1, -np.inf), np.empty(0)
            log_densities += self._log_weight[first : last + 1] + self.hyper.log_prior(h)
            if last == len(self._times) - 1 and self.hyper.alike:
                log_densities[-1] += np.log(2) + log_expit(fold @ np.log(theta[SHARED] / theta[BEFORE]))
        return np.where(np.isnan(log_densities), -np.inf, log_densities), factors

    def outputs(self, z: Array, rng: np.random.Generator) -> dict[str, Array]:
        """One draw of the generated quantities; NaN where the program would reject."""
        d, count = self._data, len(self._times)
        spans, shifts, scales = np.subtract(d["block_times"], 1), np.array(d["block_shift"]), np.array(d["block_scale"])
        holds = (spans[:, :1] <= np.arange(count)) & (np.arange(count) <= spans[:, 1:])
        joint, factors, fold = np.full(holds.shape, -np.inf), [], np.asarray(d["fold"])
        for g, (h, (first, last)) in enumerate(zip(shifts + scales @ z, spans, strict=True)):
            log_densities, by_time = self.by_time(h, first, last, fold)
            near = nearness(h, shifts, scales)
            joint[g, holds[g]] = log_densities - np.log(np.exp(near - near[g]) @ holds[:, holds[g]])
            joint[g] += np.log(np.diag(scales[g])).sum()
            factors.append(by_time)
        if not np.isfinite(joint.max()):
            return {name: np.full(size, np.nan) for name, size in self._sizes.items()}
        chances = softmax(joint)
        g, t = divmod(int(rng.choice(joint.size, p=chances.ravel())), count)
        theta, factor = self.hyper.values(shifts[g] + scales[g] @ z), factors[g][t - spans[g, 0]]
        normals = factor[-1, :-1] + rng.normal(size=len(factor) - 1)
        coef = self._base + self._map @ solve_triangular(factor[:-1, :-1], normals, lower=True, trans="T")
        if t == count - 1 and self.hyper.alike and fold.any() and rng.uniform() < 0.5:
            theta = swapped(theta, BEFORE)
        theta[SPACE_DECAY] /= d["distance_scale"]
        beta, season = np.split(coef, [2 * d["P"]])
        row = np.r_[z, beta, t + 1, self._times[t], chances.sum(axis=0), theta, season, logsumexp(joint)]
        return dict(zip(self._sizes, np.split(row, np.cumsum(list(self._sizes.values()))), strict=False))

    @property
    def _sizes(self) -> dict[str, int]:
        d = self._data
        return {
            "z": self.size, "beta_before": d["P"], "beta_after": d["P"], "change_index": 1, "change_time": 1,
            "change_probability": d["M"], "field_var": 3, "time_decay": 3, "space_decay": 3,
            "noise_var": 2 * d["nugget"], "level_var": d["levels"], "season": d["S"], "log_density": 1,
        }  # fmt: skip

    @property
    def columns(self) -> list[str]:
        scalars = ("change_index", "change_time", "log_density")
        return [n if n in scalars else f"{n}[{i + 1}]" for n, size in self._sizes.items() for i in range(size)]

    def unconstrain(self, values: Init) -> Array:
        return np.asarray(values["z"], dtype=float)

    def evaluate(self, points: Array, seeds: Array) -> tuple[Array, Array]:
        draws = (self.outputs(point, np.random.default_rng(seed)) for point, seed in zip(points, seeds, strict=True))
        rows = np.array([np.concatenate(list(draw.values())) for draw in draws])
        return np.where(np.isfinite(rows).all(axis=1), rows[:, -1], -np.inf), rows


def nearness(h: Array, shifts: Array, scales: Array) -> Array:
    """To each block's centre, on a log scale, as in the programs' log_shares()."""
    white = np.linalg.solve(scales, (h - shifts)[..., None])[..., 0]
    volumes = np.log(np.diagonal(scales, axis1=1, axis2=2)).sum(axis=1)
    return np.asarray(-10 * np.log1p(np.sum(white**2, axis=1) / 10) - volumes)
