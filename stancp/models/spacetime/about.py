"""SpaceTime in a report."""

import pandas as pd

from ...plotting import tips
from ...plotting.style import Figure
from ...report.about import About

_CORRELATIONS = {"matern32": "Matérn 3/2", "matern52": "Matérn 5/2", "power_exponential": "power exponential"}


class AboutSpaceTime(About):
    question = "Did the whole field change, and when?"
    citation = (
        "Majumdar, Gelfand and Banerjee (2005). Spatio-temporal change-point modeling. "
        "Journal of Statistical Planning and Inference."
    )
    replicates = 10  # each takes a pass over the whole panel, and gives ten data sets

    def words(self) -> str:
        model = self.model
        return (
            "We fitted the spatio-temporal change-point model of Majumdar, Gelfand and Banerjee (2005), in which the "
            "coefficients and the covariance change at an unknown time, or never. One Gaussian process spanned both "
            f"periods, and each period had another of its own{' and white noise' * model.nugget}. Correlation was "
            f"exponential in time and {_CORRELATIONS.get(model.correlation, model.correlation)} in space. The prior "
            f"probability of no change was {model.change_weights[-1]:.2g}."
        )

    def _times(self) -> pd.DataFrame:
        table = self.fit.change_times()[["time", "probability", "prior"]]
        # A time is a label, so it keeps all its digits.
        names = table["time"].map(lambda time: time if isinstance(time, pd.Timestamp) else f"{time:.10g}")
        return table.assign(time=[*names[:-1], "no change"]).rename(columns={"time": "last time before the change"})

    def figure(self) -> Figure:
        figure = self.fit.plot("change_time")
        for ax in figure.axes[0].get_shared_x_axes().get_siblings(figure.axes[0]):
            tips.attach(ax, "strip", self.fit.change_times()["time"], self._times())
        return figure

    def caption(self) -> str:
        return "A change time is the last observed time of the first period."

    def tables(self) -> dict[str, pd.DataFrame]:
        return {
            "The likeliest change times": self._times().nlargest(10, "probability").reset_index(drop=True),
            "Before and after, with 95% intervals": self.fit.before_after()[["median", "lower", "upper"]],
        }

    def exposes(self) -> str:
        return ""

    def facts(self) -> dict[str, str]:
        panel = self.model.panel
        unit = "days" if panel.origin is not None else f"the unit of {self.model.arguments['time']}"
        return {"Panel": f"{len(panel.sites):,} sites at {len(panel.times):,} times", "Time lags": f"in {unit}"}


ABOUT = AboutSpaceTime
