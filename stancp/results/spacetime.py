"""The results of SpaceTime."""

from datetime import timedelta
from typing import Any

import numpy as np
import pandas as pd

from .._types import Array
from ..inputs import arguments
from ..inputs.space.panel import DAY
from ..models.draws import Draws, subset
from ..models.spacetime import SpaceTime
from .fit import Fit
from .tables import describe, number, with_columns_first

_FADED = 0.05  # the correlation at which a range ends


class SpaceTimeFit(Fit[SpaceTime]):
    figures = ("change_time", "prediction", "association")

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
        return self._draws["change_index"].astype(int) - 1

    def change_times(self) -> pd.DataFrame:
        """The probability that each time is the last before the change. The last row's means no change."""
        probability = self._draws["change_probability"].mean(axis=0)
        columns = {"time": self.model.panel.labels, "probability": probability / probability.sum()}
        return pd.DataFrame(columns | {"prior": self.model.change_weights})

    @property
    def no_change(self) -> float:
        """The probability that nothing changed."""
        return float(self.change_times()["probability"].iloc[-1])

    def _covariance(self, draws: Draws, distance: Any, lag: Any) -> Array:
        """Each field's covariance: (draws, 3)."""
        space = self.model._space_correlation(draws["space_decay"] * distance)
        return np.asarray(draws["field_var"] * space * np.exp(-draws["time_decay"] * lag))

    def before_after(self, prob: float = 0.95) -> pd.DataFrame:
        """Each period's mean, variance and ranges; those after the change are given that there was one.

        The mean is at the data's average predictors. A range is the distance or lag at which the
        correlation of the fields, without the noise, falls to 0.05.
        """
        rows = {}
        changed = self._change < len(self.model.panel.times) - 1
        for own, period in enumerate(("before", "after") if changed.any() else ("before",), 1):
            draws = subset(self._draws, changed) if own == 2 else self._draws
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
        panel, draws = self.model.panel, self._draws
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

    def _answer(self) -> str:
        table = self.change_times().iloc[:-1]
        best = table["probability"].idxmax()
        return (
            f"The probability of no change is {self.no_change:.2f} (prior {self.model.change_weights[-1]:.2g}). The "
            f"most probable change comes just after {number(table['time'][best])}, with probability "
            f"{table['probability'][best]:.2f}."
        )
