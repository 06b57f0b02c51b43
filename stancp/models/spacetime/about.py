"""SpaceTime in a report."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ...numerics.summaries import time_label
from ...plotting import tips
from ...plotting.style import Figure
from ...report.about import About
from ...report.text import counted

if TYPE_CHECKING:
    from .fit import SpaceTimeFit
    from .model import SpaceTime

_CORRELATIONS = {"matern32": "Matérn 3/2", "matern52": "Matérn 5/2"}


class AboutSpaceTime(About):
    fit: SpaceTimeFit
    model: SpaceTime
    question = "Did the whole field change, and when?"
    citation = (
        "Majumdar, Gelfand and Banerjee (2005). Spatio-temporal change-point modeling. "
        "Journal of Statistical Planning and Inference."
    )
    replicates = 10  # each takes a pass over the whole panel, and gives ten data sets
    finding = "its single lasting change"
    data_caption = (
        "The dots are the mean over sites at each time, with 95% intervals that take the sites as independent. The "
        "line is the fitted mean, without the patterns in space and time, so the dots may wander around it."
    )
    meanings = {
        "beta_before": "The formula's coefficients up to the change.",
        "beta_after": "The same after it.",
        "beta_shared": "The coefficients that are the same in both periods. With dates, a trend is per day.",
        "season": "The season's coefficients, which both periods share.",
        "change_time": "The last time before the change. The data's last time stands for no change.",
        "field_var": "The variances of the patterns in space and time: one throughout, and one for each period.",
        "time_decay": "The larger it is, the sooner a pattern fades with time.",
        "space_decay": "The larger it is, the sooner a pattern fades with distance.",
        "level_var": "The variance of the sites' lasting levels.",
    }

    def words(self) -> str:
        model, weights = self.model, self.model.change_weights
        names = _CORRELATIONS | {"power_exponential": f"power exponential, with power {model.power:g},"}
        noise = " and white noise" if model.nugget else ""
        sentences = [
            "We fitted the spatio-temporal change-point model of Majumdar, Gelfand and Banerjee (2005), in which the "
            "coefficients and the covariance change at an unknown time, or never. One Gaussian process spanned both "
            f"periods, and each period had another of its own{noise}. Correlation was "
            f"exponential in time and {names.get(model.correlation, model.correlation)} in space.",
        ]
        if model.shared.formula:
            sentences.append(
                f"We added terms with the same coefficients in both periods ({model.shared.formula.text})."
            )
        if model.site_levels:
            sentences.append("We added a lasting level for each site, as a normal random effect.")
        if model.season.terms:
            sentences.append(self._season())
        if not model.exact:
            sentences.append(
                f"The likelihood was approximated by taking the sites in {model.groups['J']} groups, each conditional "
                f"on {model.groups['Q']} sites of the earlier groups."
            )
        times = "had given prior weights" if np.ptp(weights[:-1]) else "were equally probable"
        sentences.append(f"The prior probability of no change was {weights[-1]:.2g}, and the change times {times}.")
        return " ".join(sentences)

    def _season(self) -> str:
        season = self.model.season
        if season.given == "month":
            return "We added a season that both periods shared, as an effect for each calendar month."
        days = "" if self.model.panel.origin is None else " days"
        period = "one year" if season.given == "year" else f"{season.given:g}{days}"
        waves = counted(len(season.terms) // 2, "harmonic")
        return f"We added a season that both periods shared, as {waves} with a period of {period}."

    def _times(self) -> pd.DataFrame:
        table = self.fit.change_times()[["time", "probability", "prior"]]
        names = [*map(time_label, table["time"][:-1]), "no change"]
        return table.assign(time=names).rename(columns={"time": "last time before the change"})

    def figure(self) -> Figure:
        figure, times = self.fit.plot("change_time"), self.fit.change_times()["time"]
        figure.set_size_inches(6, 7)  # so that it can be read on a phone
        for ax in figure.axes:
            tips.attach(ax, "strip", times, self._times())
        return figure

    def caption(self) -> str:
        return "A change time is the last observed time of the first period."

    def figures(self) -> list[tuple[Figure, str]]:
        if not self.locations or self.fit.no_change > 0.99:
            return super().figures()
        return [*super().figures(), (self.fit.plot("map"), "Each site's mean after the change, less its mean before.")]

    def tables(self) -> dict[str, pd.DataFrame]:
        likeliest = self._times().nlargest(10, "probability").round({"probability": 3}).query("probability > 0")
        periods = self.fit.before_after()[["median", "lower", "upper"]]
        ranges = {"space_range": "range in space", "time_range": "range in time"}
        return {
            "The likeliest change times": likeliest.reset_index(drop=True),
            "Before and after (at its range, correlation has fallen to 0.05)": periods.rename(index=ranges),
        }

    def exposes(self) -> str:
        return "" if self.fit.no_change > 0.99 else "Its map has a dot for each site."

    def facts(self) -> dict[str, str]:
        panel = self.model.panel
        unit = "days" if panel.origin is not None else f"the unit of {self.model.arguments['time']}"
        return {"Panel": f"{len(panel.sites):,} sites at {len(panel.times):,} times", "Time lags": f"in {unit}"}


ABOUT = AboutSpaceTime
