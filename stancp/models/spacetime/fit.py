"""SpaceTime's results."""

from __future__ import annotations

import re
from datetime import timedelta
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..._types import Array, Draws
from ...checks.family import PanelFamily
from ...checks.few_rows import FewReadings
from ...checks.shape import ShapeOfChange
from ...core.evidence import FITTED, STRONG, Evidence
from ...core.fit import Fit
from ...errors import InputError
from ...inputs import arguments
from ...inputs.tables.names import find_names
from ...inputs.tables.time_column import DAY
from ...numerics.convergence import mean_error
from ...numerics.draws import subset
from ...numerics.summaries import describe, number, time_label, with_columns_first
from . import omissions, plots

if TYPE_CHECKING:
    from .model import SpaceTime  # noqa: F401

_FADED = 0.05  # the correlation at which a range ends
_MOST = float(np.log(1e6))  # a log Bayes factor beyond this is given as a bound


class SpaceTimeFit(Fit["SpaceTime"]):
    plots = {
        "change_time": plots.change_time,
        "prediction": plots.prediction,
        "association": plots.association,
        "map": plots.change_map,
        "data": plots.by_time,
    }
    assumptions = (FewReadings, ShapeOfChange, PanelFamily)

    def summary(self, prob: float = 0.95, given_change: bool = False) -> pd.DataFrame:
        """As for any Fit. `change_time`'s quantiles are observed times; with dates, its sd is in days.

        In draws with no change, the "after" parameters come from their priors. `given_change` leaves those draws out,
        and with them the columns on convergence.
        """
        table, panel = super().summary(prob), self.model.panel
        change = panel.times[self._change]
        if arguments.flag("given_change", given_change):
            if not self._changed.any():
                raise InputError("No draw has a change, so there is nothing to summarise given one.")
            flat = self.scalars.reshape(len(change), -1)
            table, change = describe(flat[self._changed], prob, table.index), change[self._changed]
        table.loc["change_time", ["median", "lower", "upper"]] = np.quantile(
            change, [0.5, (1 - prob) / 2, (1 + prob) / 2], method="inverted_cdf"
        )
        for column in ("mean", "median", "lower", "upper") if panel.origin is not None else ():
            table[column] = table[column].astype(object)
            table.at["change_time", column] = panel.to_labels(table.at["change_time", column])
        return table

    def draws(self) -> pd.DataFrame:
        return super().draws().assign(change_time=self.model.panel.labels[self._change])

    def units(self) -> dict[str, str]:
        origin = self.model.panel.origin
        return {} if origin is None else {"change_time": f"days since {origin}", "time_decay": "per day"}

    @property
    def _change(self) -> Array:
        return self.posterior["change_index"].astype(int) - 1

    @property
    def _changed(self) -> Array:
        return self._change < len(self.model.panel.times) - 1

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

        The mean is at the data's average predictors. Site levels and the season count in none of these. A range is
        the distance or lag at which the correlation of the fields, without the noise, falls to 0.05.
        """
        rows = {}
        changed = self._changed
        for field, period in enumerate(("before", "after") if changed.any() else ("before",), 1):
            draws = subset(self.posterior, changed) if period == "after" else self.posterior
            fields = draws["field_var"][:, [0, field]].sum(axis=1)
            rows["mean", period] = draws[f"beta_{period}"] @ self.model.X.mean(axis=0)
            rows["variance", period] = fields + (draws["noise_var"][:, field - 1] if self.model.nugget else 0)
            for name, in_space in (("space", 1), ("time", 0)):
                reach = 1 / draws[f"{name}_decay"][:, [field]]
                for step in 2.0 ** np.arange(4, -14, -1):  # bisection on the log scale
                    left = self._covariance(draws, reach * in_space, reach * (1 - in_space))[:, [0, field]].sum(axis=1)
                    reach = reach * np.exp(step * np.sign(left - _FADED * fields))[:, None]
                rows[f"{name}_range", period] = reach[:, 0]
        order = sorted(rows, key=lambda key: ("mean", "variance", "space_range", "time_range").index(key[0]))
        table = pd.concat([describe(rows[key][:, None], prob) for key in order])
        return table.set_axis(pd.MultiIndex.from_tuples(order, names=["quantity", "period"]))

    def association(self, distance: float = 0, lag: Any = 0, times: Any = None, prob: float = 0.95) -> pd.DataFrame:
        """The correlation and covariance of y(s, t) and y(s', t + lag), for sites `distance` apart, against t.

        There is a row for each `quantity` and `time`; by default the data's times. With dates, `lag` is in
        days or a Timedelta. Site levels and the season are left out.
        """
        panel, draws = self.model.panel, self.posterior
        lag = lag / DAY if isinstance(lag, timedelta | np.timedelta64) else lag
        distance, lag = arguments.finite("distance and lag", [distance, lag], 0)
        at = panel.times if times is None else panel.to_numbers(times)
        change = np.append(panel.times[:-1], np.inf)[self._change, None]
        noise = draws["noise_var"] if self.model.nugget else np.zeros((len(change), 2))
        fields = self._covariance(draws, distance, lag)
        by_period = fields[:, 1:] + noise * (distance == 0 and lag == 0)
        total = draws["field_var"][:, :1] + draws["field_var"][:, 1:] + noise
        first, second = (at > change).astype(int), (at + lag > change).astype(int)
        covariance = fields[:, :1] + (first == second) * np.take_along_axis(by_period, first, axis=1)
        correlation = covariance / np.sqrt(np.take_along_axis(total, first, 1) * np.take_along_axis(total, second, 1))
        labels = panel.labels if times is None else panel.to_labels(at)
        parts = {"correlation": correlation, "covariance": covariance}
        tables = [with_columns_first(describe(v, prob), quantity=name, time=labels) for name, v in parts.items()]
        return pd.concat(tables, ignore_index=True)

    @cached_property
    def _differences(self) -> Array:
        """Draws of each site's change, with each costly draw serving several times, in opposite pairs."""
        if not self._changed.any():
            return np.full((1, len(self.model.panel.sites)), np.nan)
        kriging = self.model.kriging
        mean, variance = kriging.differences(kriging.few(subset(self.posterior, self._changed)))
        half = self.rng().normal(size=(1000 // len(mean), *mean.shape))
        return np.vstack(mean + np.sqrt(variance) * np.r_[half, -half])

    def site_changes(self, prob: float = 0.95) -> pd.DataFrame:
        """What changed at each site, given that there was a change: its mean after less its mean before.

        The means are over the data's times, observed or not, without noise or season, at the site's average predictors.
        `increase` is the probability that the mean rose. If no draw has a change, the values are NaN.
        `site` is there if the data name the sites.
        """
        model, values = self.model, self._differences
        names = model.space.columns if len(model.space.columns) == 2 else ("x", "y")
        table = describe(values, prob).assign(increase=np.heaviside(values, 0).mean(axis=0))
        if called := find_names(model.data, model.panel.site):
            table["site"] = called
        return pd.concat([pd.DataFrame(model.panel.sites, columns=list(names)), table], axis=1)

    def tables(self, prob: float = 0.95) -> dict[str, pd.DataFrame]:
        return super().tables(prob) | {
            "change_times": self.change_times(),
            "before_after": self.before_after(prob),
            "site_changes": self.site_changes(prob),
        }

    # Evidence

    @property
    def prior_probability(self) -> float:
        return float(self.model.change_weights[:-1].sum() / self.model.change_weights.sum())

    def weigh(self) -> dict[str, Evidence]:
        """A change against none, from each draw's probabilities. There is none if the prior rules either out."""
        weights, chances = self.model.change_weights, self.stan_variable("change_probability")
        if not (weights[-1] and weights[:-1].any()):
            return {}
        change, none = chances[..., :-1].sum(axis=2), chances[..., -1]
        if not (change.any() and none.any()):
            return {FITTED: Evidence(_MOST, 0, ">") if change.any() else Evidence(-_MOST, 0, "<")}
        value = float(np.log(change.mean()) - np.log(none.mean()) - np.log(weights[:-1].sum() / weights[-1]))
        rarer = min(change, none, key=np.sum)
        rarer = rarer / rarer.max()
        error = float(np.nan_to_num(mean_error(change / change.mean() - none / none.mean())))
        # A mean that rests on a few draws shows only that the evidence is strong.
        most = _MOST if rarer.sum() ** 2 / np.sum(rarer**2) > 10 else max(STRONG + 2, min(abs(value) - 2, _MOST / 2))
        bound = ">" if value > most else "<" if value < -most else ""
        return {FITTED: Evidence(float(np.clip(value, -most, most)), error, bound)}

    # For the checks and the figure of the data

    @property
    def elapsed(self) -> Array:
        """Each row's time since the first: in days, if the times are dates."""
        panel = self.model.panel
        return np.asarray(panel.times[panel.when] - panel.times[0])

    def time_label(self, position: int) -> str:
        return time_label(pd.Series(self.model.panel.labels).iloc[position])

    @cached_property
    def likeliest_change(self) -> int:
        """The position of the last time before the change, given one."""
        return int(self.posterior["change_probability"].mean(axis=0)[:-1].argmax())

    @cached_property
    def held_out(self) -> tuple[Array, Array]:
        """Each row's error and variance, as predicted from the others, in one draw at the commonest change time."""
        usual = np.flatnonzero(self._change == np.bincount(self._change).argmax())
        log_variances = np.log(self.posterior["field_var"][usual])
        central = usual[np.sum((log_variances - np.median(log_variances, axis=0)) ** 2, axis=1).argmin()]
        return self.model.kriging.held_out(subset(self.posterior, [central]))

    def by_time(self, values: Array) -> Array:
        """The rows' mean at each time, adjusted for which sites were observed."""
        by_site, by_time = omissions.two_way(values, self.model.panel)
        return np.asarray(by_time + by_site.mean())

    # Words

    def verdict(self) -> str:
        return self.with_doubt(self._verdict())

    def _verdict(self) -> str:
        table = self.change_times().iloc[:-1]
        if not self.prior_probability:
            return "change_weights rules out a change."
        first, found = "change_weights takes a change for granted.", True
        if self.weighed:
            # The prior all but assumes a change, so beside weaker evidence its probability would read as support.
            found, prior = self.support.found, _chance(self.prior_probability)
            aside = f"its probability is {_chance(1 - self.no_change)}, and was {prior} before seeing the data"
            first = self.support.sentence("a single lasting change", aside if found else "")
        if not table["probability"].any():
            return first
        share = (table["probability"] / table["probability"].sum()).to_numpy()
        positions = share.argmax(), *np.searchsorted(share.cumsum(), [0.025, 0.975])
        best, lower, upper = (time_label(table["time"].iloc[i]) for i in positions)
        how_sure = f"probability {_chance(share.max())}"
        if lower != upper:
            how_sure += f"; 95% interval {lower} to {upper}"
        subject = "It" if found else "If there is a change, it"
        return f"{first} {subject} most probably comes just after {best} ({how_sure})."

    def answer(self) -> str:
        if not self._changed.any():
            return ""
        model, draws = self.model, subset(self.posterior, self._changed)
        shift = (draws["beta_after"] - draws["beta_before"]) @ model.X.mean(axis=0)
        variance = draws["field_var"][:, :1] + draws["field_var"][:, 1:] + (draws["noise_var"] if model.nugget else 0)
        middle, lower, upper = map(number, np.quantile(shift, [0.5, 0.025, 0.975]))
        before, after = map(number, np.median(np.sqrt(variance), axis=0))
        return (
            f"{'The' if not self.weighed or self.support.found else 'If there is a change, the'} mean of "
            f"{model.design.outcome_name} changes by {middle} (95% interval {lower} to {upper}), and the standard "
            f"deviation around it goes from {before} to {after}."
        )

    @cached_property
    def _diagnostics(self) -> dict[str, Any]:
        found = super()._diagnostics
        if unchanged := np.count_nonzero(~self._changed):
            found["notes"] = [
                *found["notes"],
                f"{unchanged:,} of {len(self._changed):,} draws have no change. In those the 'after' parameters come "
                "from their priors, and the summary includes them. summary(given_change=True) and before_after() "
                "do not.",
            ]
        return found

    def __repr__(self) -> str:
        """As for any Fit, with times as they were given."""
        row, gap = self.summary().loc["change_time"], np.diff(self.model.panel.times).min()
        if self.model.panel.origin is None:
            mean = round(row["mean"], 1 - int(np.log10(gap) // 1))
        else:
            mean = row["mean"].normalize() if gap >= 1 else row["mean"]
        labels = iter([time_label(mean), "", *map(time_label, row[["median", "lower", "upper"]])])

        def relabel(cell: re.Match[str]) -> str:
            return f" {label}".rjust(len(cell[0])) if (label := next(labels, None)) else cell[0]

        cells = re.compile(r" +\S+( \d\d:\S+)?")  # a date may have a time of day
        return re.sub(r"(?m)(?<=^change_time) .*", lambda line: cells.sub(relabel, line[0]), super().__repr__())


def _chance(probability: float) -> str:
    return "over 0.99" if probability > 0.995 else "under 0.01" if probability < 0.005 else f"{probability:.2f}"
