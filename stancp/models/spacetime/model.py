"""SpaceTime: when a whole field changed."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from datetime import timedelta
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ..._types import Array, Draws, Init, StanData
from ...core.fit import Fit
from ...core.model import Model, Outcomes, Starts
from ...core.parameters import REAL, Parameter
from ...engines.base import Settings
from ...engines.embedded import can_search
from ...errors import InputError
from ...inputs import arguments
from ...inputs.space.geometry import Space, distinct
from ...inputs.space.panel import DAY, Panel
from ...numerics.blocks import partition
from ...numerics.draws import chunks, count, subset, thin
from ...numerics.laplace import cholesky
from ...numerics.search import LogDensity, balanced_metric, climb, covariance_at
from ...numerics.summaries import describe, number, with_columns_first
from ...priors import Gamma, InverseGamma, Prior, quantile, stem
from . import plots
from .hyperparameters import AFTER, BEFORE, Hyperparameters
from .smoother import Process, smooth

CORRELATIONS = ("exponential", "matern32", "matern52", "power_exponential")
FIELDS = ["shared", "before", "after"]
MOST_SITES, MOST_TIMES, MOST_CELLS = 150, 3000, 1_500_000
_PILOT_DRAWS, _PREDICTION_DRAWS, _REPEATS = 70, 200, 10
_FADED = 0.05  # the correlation at which a range ends


class SpaceTimeFit(Fit["SpaceTime"]):
    plots = {"change_time": plots.change_time, "prediction": plots.prediction, "association": plots.association}

    def summary(self, prob: float = 0.95) -> pd.DataFrame:
        """As for any Fit. `change_time`'s quantiles are observed times; with dates, its sd is in days."""
        table, panel = super().summary(prob), self.model.panel
        change = panel.times[self._change]
        table.loc["change_time", ["median", "lower", "upper"]] = np.quantile(
            change, [0.5, (1 - prob) / 2, (1 + prob) / 2], method="inverted_cdf"
        )
        for column in ("mean", "median", "lower", "upper") if panel.origin is not None else ():
            table[column] = table[column].astype(object)
            table.at["change_time", column] = panel.to_labels(table.at["change_time", column])
        return table

    def draws(self) -> pd.DataFrame:
        return super().draws().assign(change_time=self.model.panel.labels[self._change])

    @property
    def _change(self) -> Array:
        return self.posterior["change_index"].astype(int) - 1

    def change_times(self) -> pd.DataFrame:
        """The probability that each time is the last before the change. The last row's means no change."""
        probability = self.posterior["change_probability"].mean(axis=0)
        columns = {"time": self.model.panel.labels, "probability": probability / probability.sum()}
        return pd.DataFrame(columns | {"prior": self.model.change_weights})

    @property
    def no_change(self) -> float:
        """The probability that nothing changed."""
        return float(self.change_times()["probability"].iloc[-1])

    def _covariance(self, draws: Draws, distance: Any, lag: Any) -> Array:
        """Each field's covariance: (draws, 3)."""
        space = self.model.space_correlation(draws["space_decay"] * distance)
        return np.asarray(draws["field_var"] * space * np.exp(-draws["time_decay"] * lag))

    def before_after(self, prob: float = 0.95) -> pd.DataFrame:
        """Each period's mean, variance and ranges; those after the change are given that there was one.

        The mean is at the data's average predictors. A range is the distance or lag at which the
        correlation of the fields, without the noise, falls to 0.05.
        """
        rows = {}
        changed = self._change < len(self.model.panel.times) - 1
        for own, period in enumerate(("before", "after") if changed.any() else ("before",), 1):
            draws = subset(self.posterior, changed) if own == 2 else self.posterior
            fields = draws["field_var"][:, [0, own]].sum(axis=1)
            rows["mean", period] = draws[f"beta_{period}"] @ self.model.X.mean(axis=0)
            rows["variance", period] = fields + (draws["noise_var"][:, own - 1] if self.model.nugget else 0)
            for name, in_space in (("space", 1), ("time", 0)):
                reach = 1 / draws[f"{name}_decay"][:, [own]]
                for step in 2.0 ** np.arange(4, -14, -1):  # bisection on the log scale
                    left = self._covariance(draws, reach * in_space, reach * (1 - in_space))[:, [0, own]].sum(axis=1)
                    reach = reach * np.exp(step * np.sign(left - _FADED * fields))[:, None]
                rows[f"{name}_range", period] = reach[:, 0]
        order = sorted(rows, key=lambda key: ("mean", "variance", "space_range", "time_range").index(key[0]))
        table = pd.concat([describe(rows[key][:, None], prob) for key in order])
        return table.set_axis(pd.MultiIndex.from_tuples(order, names=["quantity", "period"]))

    def association(self, distance: float = 0, lag: Any = 0, times: Any = None, prob: float = 0.95) -> pd.DataFrame:
        """The correlation and covariance of y(s, t) and y(s', t + lag), for sites `distance` apart, against t.

        There is a row for each `quantity` and `time`; by default the data's times. With dates, `lag` is in
        days or a Timedelta.
        """
        panel, draws = self.model.panel, self.posterior
        lag = lag / DAY if isinstance(lag, timedelta | np.timedelta64) else lag
        distance, lag = arguments.finite("distance and lag", [distance, lag], 0)
        at = panel.times if times is None else panel.to_numbers(times)
        change = np.append(panel.times[:-1], np.inf)[self._change, None]
        noise = draws["noise_var"] if self.model.nugget else np.zeros((len(change), 2))
        fields = self._covariance(draws, distance, lag)
        own = fields[:, 1:] + noise * (distance == 0 and lag == 0)
        total = draws["field_var"][:, :1] + draws["field_var"][:, 1:] + noise
        first, second = (at > change) * 1, (at + lag > change) * 1
        covariance = fields[:, :1] + (first == second) * np.take_along_axis(own, first, axis=1)
        correlation = covariance / np.sqrt(np.take_along_axis(total, first, 1) * np.take_along_axis(total, second, 1))
        labels = panel.labels if times is None else panel.to_labels(at)
        parts = {"correlation": correlation, "covariance": covariance}
        tables = [with_columns_first(describe(v, prob), quantity=name, time=labels) for name, v in parts.items()]
        return pd.concat(tables, ignore_index=True)

    def tables(self, prob: float = 0.95) -> dict[str, pd.DataFrame]:
        return super().tables(prob) | {
            "change_times": self.change_times(),
            "before_after": self.before_after(prob),
        }

    def answer(self) -> str:
        table = self.change_times().iloc[:-1]
        best = table["probability"].idxmax()
        return (
            f"The probability of no change is {self.no_change:.2f} (prior {self.model.change_weights[-1]:.2g}). The "
            f"most probable change comes just after {number(table['time'][best])}, with probability "
            f"{table['probability'][best]:.2f}."
        )


class SpaceTime(Model[SpaceTimeFit]):
    """Whether and when a process over many sites changed, and how.

    Args:
        coords: the two coordinate columns; a GeoDataFrame needs none.
        time: a column of numbers or dates. With dates, decays and lags are in days.
        date_format: a strptime format, for dates that could be read in two ways.
        nugget: include white noise.
        correlation: in space: "exponential", "matern32", "matern52" or "power_exponential".
        power: the last one's exponent, above 0 and below 2.
        change_weights: prior weights of the change times, in order or by time. The last time means no change.

    The other arguments are as for `Spillover`. Both sets of default priors are scaled to the data.
    """

    name = "spacetime"
    fit_class = SpaceTimeFit
    left_out = "cell (one site at one time)"
    settings = Settings(draws=500, warmup=40, adapt_delta=0.8, dense=True)

    def __init__(
        self,
        formula: str,
        data: Any,
        *,
        coords: tuple[str, str] | None = None,
        time: str | None = None,
        date_format: str | None = None,
        nugget: bool = True,
        correlation: str = "exponential",
        power: float = 1.5,
        change_weights: Any = None,
        priors: Mapping[str, Prior] | None = None,
        default_priors: str = "auto",
        dropna: bool = False,
        lonlat: bool | None = None,
        distance_scale: float | None = None,
    ) -> None:
        super().__init__(formula, data, priors, default_priors, dropna)
        self.arguments |= {
            "coords": coords,
            "time": time,
            "date_format": date_format,
            "nugget": nugget,
            "correlation": correlation,
            "power": power,
            "lonlat": lonlat,
            "distance_scale": distance_scale,
        }
        self.correlation = arguments.choice("correlation", correlation, CORRELATIONS)
        self.nugget, self.power = arguments.flag("nugget", nugget), arguments.positive("power", power)
        if self.power >= 2:
            raise InputError(f"power={power} makes the correlation singular. Use a power below 2.")
        if self.design.has_offset or self.design.has_trials:
            raise InputError("SpaceTime takes no offset or trials. Subtract an offset, as in 'I(y - offset) ~ x'.")
        if time is None:
            raise InputError("Give time=, the name of the column of times.")
        self.space = Space.of(self.data, coords, lonlat)
        self.read(time, space=self.space)
        self.panel = panel = Panel(self.data, self.space, time, date_format)
        sites, times = len(panel.sites), len(panel.times)
        arguments.limit(
            "sites", sites, MOST_SITES, "Time grows with their cube: average nearby sites, or fit a sample."
        )
        fewer = "Average over longer periods, or use fewer sites."
        arguments.limit("times", times, MOST_TIMES, fewer)
        arguments.limit("times x sites x sites", times * sites**2, MOST_CELLS, fewer)
        if sites < 2 or np.ptp(self.y) == 0:
            raise InputError("SpaceTime needs at least two sites and an outcome that varies. Check the columns.")
        self.change_weights = self.arguments["change_weights"] = panel.weights(change_weights)
        self.site_distances = self.space.distances(panel.sites, panel.sites)
        self.distance_scale = arguments.positive_or_none("distance_scale", distance_scale) or float(
            self.site_distances.max()
        )
        self.declare(*self._parameters())
        if not can_search():  # no pilot run supplies a metric
            self.settings = Settings(draws=500, warmup=300, dense=True)

    def _parameters(self) -> list[Parameter]:
        # The variance is taken within times, so that a shift in the mean does not inflate it.
        basis = np.linalg.qr(self.X)[0]
        residual = pd.Series(self.y - basis @ (basis.T @ self.y))
        within = float(residual.groupby(self.panel.when).var().mean())
        self._variance = max(within if within > 0 else residual.var(), 1e-12 * self.y.var())
        spacing = np.sort(self.site_distances, axis=1)[:, 1].mean() / self.distance_scale
        return [
            self.coefficients("beta_before", self.y.mean(), self.y.std()),
            self.coefficients("beta_after", self.y.mean(), self.y.std()),
            Parameter("change_time", bounds=REAL, draw=self._draw_change),
            Parameter("field_var", InverseGamma(2, self._variance / 3), FIELDS),
            Parameter("time_decay", Gamma(2, 2 * np.diff(self.panel.times).mean()), FIELDS),
            Parameter("space_decay", Gamma(2, spacing), FIELDS, unit=1 / self.distance_scale),
            *[Parameter("noise_var", InverseGamma(2, self._variance / 10), FIELDS[1:])] * self.nugget,
        ]

    def restore(self, priors: dict[str, Prior], data: StanData) -> None:
        position = np.argsort(np.lexsort((self.panel.site, self.panel.when)))
        self.keep_design("beta_before", priors, *(np.array(data[name], dtype=float)[position] for name in "yX"))
        super().restore(priors, data)

    def space_correlation(self, u: Array) -> Array:
        if self.correlation == "power_exponential":
            return np.exp(-(u**self.power))
        return np.exp(-u) * {"matern32": 1 + u, "matern52": 1 + u + u**2 / 3}.get(self.correlation, 1)

    # The search for modes

    @property
    def sampled(self) -> list[str]:
        """The parameters behind the program's `z`, in its order."""
        return self.parameters[2 * len(self.terms) + 1 :]

    @cached_property
    def hyper(self) -> Hyperparameters:
        return Hyperparameters([self.params.priors[name] for name in self.sampled])

    @property
    def _typical(self) -> Array:
        """A start for the search: the priors' lower quartiles, but the data's variance where they allow."""
        priors = [self.params.priors[name] for name in self.sampled]
        return np.array(
            [
                np.clip(self._variance / 3, *quantile(prior, np.array([0.02, 0.98])))
                if "_var" in name
                else quantile(prior, 0.25)
                for name, prior in zip(self.sampled, priors, strict=True)
            ]
        )

    def data_for(self, times: Any, shifts: Any, scales: Any, fold: Any = (0, 0, 0)) -> StanData:
        mean, sd, centre = np.swapaxes([self.params.normal(name) for name in ("beta_before", "beta_after")], 0, 1)
        priors = {
            f"{name}_prior": [prior.for_stan() for key, prior in self.params.priors.items() if stem(key) == name]
            for name in ("field_var", "time_decay", "space_decay", "noise_var")
        }
        panel, order = self.panel, np.lexsort((self.panel.site, self.panel.when))
        return {
            "N": len(panel.sites), "M": len(panel.times), "R": len(self.y), "P": len(self.terms),
            "y": self.y[order], "X": self.X[order], "site": panel.site[order] + 1, "when": panel.when[order] + 1,
            "time": panel.times, "distance": self.site_distances, "distance_scale": self.distance_scale,
            "correlation": CORRELATIONS.index(self.correlation) + 1, "power": self.power, "nugget": int(self.nugget),
            "change_weight": self.change_weights, "coef_mean": mean, "coef_sd": sd, "coef_centre": centre, **priors,
            "G": len(times), "block_times": np.add(times, 1), "block_shift": shifts, "block_scale": scales,
            "fold": np.asarray(fold, float),
        }  # fmt: skip

    def _laplace(self, run: tuple[int, int]) -> tuple[float, Array, Array, Array]:
        """For one run of change times: the log mass, the mode, the covariance there, and the fold.

        Near either end of the panel, the long period's own field and the shared one can almost trade places,
        so the search tries both ways round.
        """
        size, last, fold = len(self.sampled), len(self.panel.times) - 1, np.zeros(3)

        def density_with(fold: Array) -> LogDensity:
            return self.density(self.data_for([run], [np.zeros(size)], [np.eye(size)], fold))

        def from_start(start: Array) -> tuple[float, Array]:
            return climb(density, start, np.full(size, 0.2), 60, 0.02)

        density = density_with(fold)
        height, mode = from_start(self.hyper.unbounded(self._typical))
        if not np.isfinite(height):
            raise InputError(
                "The sites' covariance is singular at the priors' typical decays. Merge sites that nearly "
                "coincide, or use correlation='exponential'."
            )
        for field in [AFTER] * (run[0] == 0) + [BEFORE] * (run[1] >= last - 1):
            height, mode = max((height, mode), from_start(self.hyper.mirrored(mode, field)), key=lambda pair: pair[0])
        if run[1] == last:
            fold = self.hyper.fold(mode)
            density = density_with(fold)
            height, mode = from_start(mode)
        covariance = covariance_at(density, mode, 1.0)
        return height + 0.5 * np.linalg.slogdet(covariance)[1], mode, covariance, fold

    @cached_property
    def blocks(self) -> tuple[list[tuple[int, int]], Array, Array, Array, int]:
        """Each block's first and last time, shift and scale; the fold; and which block holds most mass.

        A Laplace fit is made for each of a few runs of times. The ends have runs of their own, since with
        next to no data one period's parameters are free, and a panel without a change has a mode at each.
        """
        possible = np.flatnonzero(self.change_weights)
        if not can_search():
            start = self.hyper.unbounded(self._typical)
            return [(possible[0], possible[-1])], start[None], 0.5 * np.eye(len(start))[None], np.array([4.0, 0, 0]), 0
        cuts = np.unique(np.ceil(len(possible) * np.array([0.08, 0.5, 0.9])).astype(int))
        runs = [(int(run[0]), int(run[-1])) for run in np.split(possible, cuts) if len(run)]
        log_mass, means, covariances, folds = map(np.array, zip(*map(self._laplace, runs), strict=True))
        mass = np.exp(np.maximum(log_mass - log_mass.max(), -60))
        starts, shifts, pooled = partition(mass, mass**0.7, means, covariances, 3)
        times = [(runs[a][0], runs[b - 1][1]) for a, b in zip(starts, starts[1:], strict=False)]
        return (
            times,
            shifts,
            np.array([cholesky(c) for c in pooled]),
            folds[-1],
            int(np.add.reduceat(mass, starts[:-1]).argmax()),
        )

    def build_data(self) -> StanData:
        return self.data_for(*self.blocks[:4])

    @cached_property
    def _pilot(self) -> tuple[Array, Array]:
        """Draws of z from one short chain, and a metric from them. It spares every chain a long warm-up."""
        density = self.density(outputs=True)
        z = density.pilot(np.full(len(self.sampled), 0.1), 15, _PILOT_DRAWS)["z"]
        return z, balanced_metric(z, np.array([density(point)[1] for point in z]))

    def starts(self, chains: int, rng: np.random.Generator) -> Starts:
        if not can_search():
            return Starts([{"z": rng.normal(size=len(self.sampled))} for _ in range(chains)])
        z, metric = self._pilot
        chosen = np.resize(rng.permutation(len(z)), chains)
        return Starts([{"z": rng.normal(z[i], 0.2)} for i in chosen], metric)

    def place(self, start: Init, values: dict[str, float]) -> list[str]:
        if any(name in values for name in self.sampled):
            _, shifts, scales, _, main = self.blocks
            wanted = [
                values.pop(n) / self.params[stem(n)].unit if n in values else v
                for n, v in zip(self.sampled, self._typical, strict=True)
            ]
            start["z"] = np.linalg.solve(scales[main], self.hyper.unbounded(np.array(wanted)) - shifts[main])
        return list(values)

    def gradient_seconds(self) -> float:
        return len(self.panel.times) * (5e-5 + 5e-4 * (len(self.panel.sites) / 40) ** 2.4)

    # Prediction

    def _process(self, values: Mapping[str, Any], change: float, distance: Array | None = None) -> Process:
        u = np.multiply.outer(values["space_decay"], self.site_distances if distance is None else distance)
        covariance = values["field_var"][:, None, None] * self.space_correlation(u)
        never = change >= self.panel.times[-1]
        return Process(
            covariance,
            values["time_decay"],
            values.get("noise_var", np.zeros(2)),
            np.inf if never else change,
        )

    def _means(self, values: Mapping[str, Any], process: Process, X: Array, times: Array) -> Array:
        return np.where(times > process.change, X @ values["beta_after"], X @ values["beta_before"])

    def _each_draw(self, draws: Draws, times: Array) -> Iterator[tuple[dict[str, Array], Process, Array]]:
        """Each draw, its process, and its residuals as (times, sites). `times` includes the data's."""
        own = self.panel.times[self.panel.when]
        cells = np.searchsorted(times, own), self.panel.site
        for s in range(count(draws)):
            values = {name: column[s] for name, column in draws.items()}
            process = self._process(values, self.panel.times[int(values["change_index"]) - 1])
            residuals = np.full((len(times), len(self.panel.sites)), np.nan)
            residuals[cells] = self.y - self._means(values, process, self.X, own)
            yield values, process, residuals

    def surface(self, draws: Draws, points: Array, when: Array, X: Array) -> tuple[Array, Array, Array]:
        """For each draw and new row: the mean and variance of the outcome without noise, and the noise variance."""
        times = np.union1d(self.panel.times, when)
        at = pd.Series(when).groupby(np.searchsorted(times, when)).indices
        places, place = distinct(points)
        apart = self.space.distances(self.panel.sites, places)
        mean, variance, noise = np.empty((3, count(draws), len(when)))
        for s, (values, process, residuals) in enumerate(self._each_draw(draws, times)):
            state = smooth(process, times, residuals, set(at))
            # Covariances are separable, so a field at a new place is kriged from the sites at the same time.
            link = self._process(values, process.change, apart).covariance
            weight = np.linalg.solve(process.covariance, link)
            unexplained = values["field_var"][:, None] - np.sum(weight * link, axis=1)
            mean[s], noise[s] = (
                self._means(values, process, X, when),
                process.noise_var[(when > process.change) * 1],
            )
            for t, rows in at.items():
                own = 1 + int(times[t] > process.change)
                loading = np.vstack([weight[0][:, place[rows]], weight[own][:, place[rows]]])
                mean[s, rows] += state.mean[t] @ loading
                variance[s, rows] = np.sum(loading * (state.covariance[t] @ loading), axis=0)
                variance[s, rows] += unexplained[0, place[rows]] + unexplained[own, place[rows]]
        return mean, np.maximum(variance, 0), noise

    def outcomes(self, draws: Draws, table: pd.DataFrame | None, rng: np.random.Generator) -> Iterator[Outcomes]:
        X = self.X if table is None else self.design.new_design(table)
        table = self.data if table is None else table
        points, when = self.space.points(table), self.panel.times_of(table)
        draws = thin(draws, _PREDICTION_DRAWS)
        for rows in chunks(len(X), 2 * count(draws)):
            mean, variance, noise = self.surface(draws, points[rows], when[rows], X[rows])
            for part in chunks(mean.shape[1], _REPEATS * len(mean)):
                # Each costly draw serves several times, in opposite pairs that keep the mean exact.
                half = rng.normal(size=(2, _REPEATS // 2, *mean[:, part].shape))
                first, second = np.concatenate([half, -half], axis=1)
                expected = mean[:, part] + np.sqrt(variance[:, part]) * first
                yield Outcomes(np.vstack(expected), np.vstack(expected + np.sqrt(noise[:, part]) * second))

    def log_likelihood(self, draws: Draws, rng: np.random.Generator) -> Array:
        result, cells = np.empty((count(draws), len(self.y))), (self.panel.when, self.panel.site)
        for s, (_, process, residuals) in enumerate(self._each_draw(draws, self.panel.times)):
            state = smooth(process, self.panel.times, residuals, set())
            variance = state.held_out_variance[cells]
            result[s] = -0.5 * (state.held_out_error[cells] ** 2 / variance + np.log(2 * np.pi * variance))
        return result

    def expand(self, values: Mapping[str, Any]) -> dict[str, float]:
        if "change_time" in values:
            values = {**values, "change_time": self.panel.to_numbers(values["change_time"])}
        return super().expand(values)

    def tidy(self, outputs: dict[str, Array]) -> dict[str, Array]:
        exact = self.panel.times[outputs["change_index"].astype(int) - 1]  # the CSV rounds the time itself
        return super().tidy(outputs | {"change_time": exact})

    def _draw_change(self, _: Draws, size: int, rng: np.random.Generator) -> Array:
        return rng.choice(self.panel.times, size, p=self.change_weights)

    def draw_outcome(self, values: dict[str, Any], rng: np.random.Generator) -> tuple[Array, dict[str, Array]]:
        process, times, cells = (
            self._process(values, values["change_time"]),
            self.panel.times,
            (self.panel.when, self.panel.site),
        )
        fields = []
        for covariance, decay in zip(process.covariance, process.time_decay, strict=True):
            sizes, directions = np.linalg.eigh(covariance)
            field = rng.normal(size=(len(times), len(sizes))) @ (directions * np.sqrt(sizes.clip(0))).T
            for t, keep in enumerate(np.exp(-decay * np.diff(times)), 1):
                field[t] = keep * field[t - 1] + np.sqrt(1 - keep**2) * field[t]
            fields.append(field[cells])
        after = times[cells[0]] > process.change
        latent = fields[0] + np.where(after, fields[2], fields[1])
        mean = self._means(values, process, self.X, times[cells[0]])
        outcome = rng.normal(mean + latent, np.sqrt(process.noise_var[after * 1]))
        return outcome, {"true_field": latent}
