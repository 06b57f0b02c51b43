"""Prediction: the fields given the data, for some posterior draws.

An exact model uses all its sites at once. Otherwise each place is predicted from a tile of the sites around it.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..._types import Array, Draws
from ...core.model import Outcomes
from ...engines.base import one_thread
from ...inputs.space.points import distinct
from ...numerics.draws import chunks, count, thin
from .groups import tiles
from .smoother import Process, gram, smooth

if TYPE_CHECKING:
    from .model import SpaceTime

Values = Mapping[str, Any]
_LEAST_DRAWS, _MOST_DRAWS = 8, 200
_SECONDS = 3.0  # what the draws may cost, by a guess from the sizes alone


class Kriging:
    def __init__(self, model: SpaceTime) -> None:
        self._model, self._panel = model, model.panel
        self._tiles = tiles(model.site_distances, model.exact)
        self._tile_of = np.empty(len(model.panel.sites), int)
        for i, (served, _) in enumerate(self._tiles):
            self._tile_of[served] = i
        self._last: tuple[bytes, tuple[Array, Array, Array]] | None = None

    def few(self, draws: Draws, places: int | None = None) -> Draws:
        """As many draws as are quick to krige, everywhere or at this many places."""
        size = len(self._tiles[0][1]) * (3 if self._model.site_levels else 2) / 100
        seconds = (
            min(places or math.inf, len(self._tiles)) * len(self._panel.times) * (1e-4 + 2e-4 * (size**2 + size**3))
        )
        return thin(thin(draws, _MOST_DRAWS), int(max(_SECONDS / seconds, _LEAST_DRAWS)))

    def process(self, values: Values, distance: Array) -> Process:
        """With the covariances at these distances. Site levels are a field that neither spreads nor fades."""
        covariance = self._model.space_correlation(np.multiply.outer(values["space_decay"], distance))
        covariance, decay = values["field_var"][:, None, None] * covariance, values["time_decay"]
        if self._model.site_levels:
            same = distance <= 1e-9 * self._model.distance_scale
            covariance, decay = np.r_[covariance, [values["level_var"] * same]], np.r_[decay, 0]
        change = np.inf if values["change_time"] >= self._panel.times[-1] else values["change_time"]
        return Process(covariance, decay, values.get("noise_var", np.zeros(2)), change)

    def means(self, values: Values, times: Array, X: Array, unchanging: Array) -> Array:
        after = (times > values["change_time"]) & (values["change_time"] < self._panel.times[-1])
        changing = np.where(after, X @ values["beta_after"], X @ values["beta_before"])
        return np.asarray(changing + unchanging @ np.r_[values.get("season", []), values.get("beta_shared", [])])

    def _each(self, draws: Draws, times: Array, sites: Array) -> Iterator[tuple[Values, Process, Array]]:
        """Each draw, its process at some sites, and their residuals as (times, sites). `times` includes the data's."""
        model, panel = self._model, self._panel
        rows = np.flatnonzero(np.isin(panel.site, sites))
        when, distance = panel.times[panel.when[rows]], model.site_distances[np.ix_(sites, sites)]
        cells = np.searchsorted(times, when), np.searchsorted(sites, panel.site[rows])
        with one_thread():
            for s in range(count(draws)):
                values = {name: all_draws[s] for name, all_draws in draws.items()}
                residuals = np.full((len(times), len(sites)), np.nan)
                residuals[cells] = model.y[rows] - self.means(values, when, model.X[rows], model.unchanging[rows])
                yield values, self.process(values, distance), residuals

    def held_out(self, draws: Draws) -> tuple[Array, Array]:
        """For each draw and row of the data, the error and variance of its prediction from all other rows."""
        panel = self._panel
        error, variance = np.empty((2, count(draws), len(panel.site)))
        for served, sites in self._tiles:
            rows = np.flatnonzero(np.isin(panel.site, served))
            cells = panel.when[rows], np.searchsorted(sites, panel.site[rows])
            for s, (_, process, residuals) in enumerate(self._each(draws, panel.times, sites)):
                state = smooth(process, panel.times, residuals, ())
                error[s, rows], variance[s, rows] = state.held_out_error[cells], state.held_out_variance[cells]
        return error, variance

    def _at_data(self, draws: Draws) -> tuple[Array, Array, Array]:
        """As `surface`, for the data's own rows. The last result is kept, since tables and checks share it."""
        key = b"".join(values.tobytes() for values in draws.values())
        if self._last is None or self._last[0] != key:
            error, variance = self.held_out(draws)
            after = self._panel.when >= draws["change_index"][:, None]
            noise = np.take_along_axis(draws["noise_var"], after.astype(int), 1) if self._model.nugget else 0 * error
            self._last = key, (self._model.y - noise * error / variance, (noise - noise**2 / variance).clip(0), noise)
        return self._last[1]

    def surface(
        self, draws: Draws, points: Array, when: Array, X: Array, shared: Array | None = None
    ) -> tuple[Array, Array, Array]:
        """For each draw and new row: the mean and variance of the outcome without noise, and the noise variance."""
        places, place = distinct(points)
        apart = self._model.space.distances(self._panel.sites, places)
        season = self._model.season.columns(when)
        unchanging = season if shared is None else np.hstack([season, shared])
        result = np.empty((3, count(draws), len(when)))
        for tile, rows in pd.Series(when).groupby(self._tile_of[apart.argmin(axis=0)][place]).indices.items():
            sites, (used, position) = self._tiles[tile][1], np.unique(place[rows], return_inverse=True)
            result[..., rows] = self._from_tile(
                draws, sites, apart[np.ix_(sites, used)], position, when[rows], X[rows], unchanging[rows]
            )
        return result[0], result[1].clip(0), result[2]

    def _from_tile(
        self, draws: Draws, sites: Array, apart: Array, place: Array, when: Array, X: Array, unchanging: Array
    ) -> Array:
        times = np.union1d(self._panel.times, when)
        at = pd.Series(when).groupby(np.searchsorted(times, when)).indices
        mean, variance, noise = result = np.empty((3, count(draws), len(when)))
        for s, (values, process, residuals) in enumerate(self._each(draws, times, sites)):
            state = smooth(process, times, residuals, at)
            # Covariances are separable, so a field at a new place is kriged from the sites at the same time.
            link = self.process(values, apart).covariance
            weight = np.linalg.solve(process.covariance, link)
            unexplained = process.covariance[:, :1, 0] - np.sum(weight * link, axis=1)
            mean[s], noise[s] = (
                self.means(values, when, X, unchanging),
                process.noise_var[(when > process.change).astype(int)],
            )
            for t, rows in at.items():
                fields = process.fields(int(times[t] > process.change))
                loading = np.vstack([weight[field][:, place[rows]] for field in fields])
                mean[s, rows] += state.mean[t] @ loading
                variance[s, rows] = np.sum(loading * (state.covariance[t] @ loading), axis=0)
                variance[s, rows] += unexplained[np.ix_(fields, place[rows])].sum(axis=0)
        return result

    def outcomes(self, draws: Draws, table: pd.DataFrame | None, rng: np.random.Generator) -> Iterator[Outcomes]:
        model = self._model
        if table is None:
            surfaces = iter([self._at_data(self.few(draws))])
        else:
            X, points, when = model.design.new_design(table), model.space.points(table), self._panel.times_of(table)
            draws = self.few(draws, len(distinct(points)[0]))
            shared, parts = model.shared.columns(table, when), chunks(len(X), 2 * count(draws))
            surfaces = (self.surface(draws, points[r], when[r], X[r], shared[r]) for r in parts)
        for mean, variance, noise in surfaces:
            pairs = max(5, math.ceil(200 / len(mean)))
            for part in chunks(mean.shape[1], 2 * pairs * len(mean)):
                # Each costly draw serves several times, in opposite pairs that keep the mean exact.
                half = rng.normal(size=(2, pairs, *mean[:, part].shape))
                first, second = np.concatenate([half, -half], axis=1)
                expected = mean[:, part] + np.sqrt(variance[:, part]) * first
                yield Outcomes(np.vstack(expected), np.vstack(expected + np.sqrt(noise[:, part]) * second))

    def differences(self, draws: Draws) -> tuple[Array, Array]:
        """For each draw with a change and each site: the mean and variance of its average after less that before.

        The averages are over the data's times, without noise or unchanging terms, at the site's average predictors.
        """
        model, times = self._model, self._panel.times
        typical = pd.DataFrame(model.X).groupby(self._panel.site).mean().to_numpy()
        mean = (draws["beta_after"] - draws["beta_before"]) @ typical.T
        variance, lags = np.empty(mean.shape), np.abs(np.subtract.outer(times, times))
        for served, sites in self._tiles:
            for s, (_, process, residuals) in enumerate(self._each(draws, times, sites)):
                after = times > process.change
                acts = np.array([np.ones(len(times)), ~after, after])
                weights = acts * np.where(after, 1 / after.sum(), -1 / (~after).sum())
                in_time = acts * np.einsum("fst,ft->fs", np.exp(-process.time_decay[:3, None, None] * lags), weights)
                link = np.tensordot(in_time.T, process.covariance[:3][:, :, np.searchsorted(sites, served)], 1)
                explained = gram(process, times, np.concatenate([residuals[..., None], link], axis=2))
                mean[s, served] += explained[0, 1:]
                variance[s, served] = (
                    process.covariance[:3, 0, 0] @ np.sum(in_time * weights, 1) - np.diag(explained)[1:]
                )
        return mean, variance.clip(0)
