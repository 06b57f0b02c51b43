"""Write the manual's simulated data sets to data/, whose README states what is true of each.

python docs/simulate.py
"""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist
from scipy.special import expit

from stancp.inputs.space import earth

DATA = Path(__file__).resolve().parents[1] / "data"


def matched_sets(rng: np.random.Generator) -> pd.DataFrame:
    """Each set's case is drawn from its four members, by their odds."""
    sets, size = 250, 4
    x, y = rng.uniform(0, 12, (2, sets, size)).round(2)
    smokes = rng.binomial(1, 0.3, (sets, size))
    odds = 2.0**smokes * 3.0 ** (np.hypot(x - 6, y - 6) <= 3)
    case = rng.multinomial(1, odds / odds.sum(axis=1, keepdims=True))
    columns = {"set": np.repeat(np.arange(1, sets + 1), size), "case": case, "smokes": smokes, "x": x, "y": y}
    return pd.DataFrame({name: values.ravel() for name, values in columns.items()})


def villages(rng: np.random.Generator) -> pd.DataFrame:
    count, size, dam = 60, 10, np.array([37.3, 7.8])
    place = (dam + rng.uniform(-0.08, 0.08, (count, 2))).round(4)
    level = rng.normal(-1.5, 0.4, count) + np.log(6) * (earth.distance(place, dam) <= 5)
    village = np.repeat(np.arange(count), size)
    bed_net = rng.binomial(1, 0.5, len(village))
    return pd.DataFrame(
        {
            "village": [f"V{number + 1:02}" for number in village],
            "lon": place[village, 0],
            "lat": place[village, 1],
            "bed_net": bed_net,
            "malaria": rng.binomial(1, expit(level[village] + np.log(0.6) * bed_net)),
        }
    )


def areas_by_year(rng: np.random.Generator) -> pd.DataFrame:
    count = 30
    x, y = rng.uniform(0, 40, (2, count)).round(1)
    names = [f"A{number + 1:02}" for number in range(count)]
    areas = pd.DataFrame({"area": names, "x": x, "y": y, "people": rng.integers(4000, 20000, count)})
    areas["level"] = rng.normal(0, 0.2, count)
    table = areas.merge(pd.DataFrame({"year": range(2010, 2022)}), how="cross")
    raised = (np.hypot(table["x"] - 20, table["y"] - 20) <= 12) & (table["year"] >= 2017)
    rate = 0.001 * np.exp(table.pop("level")) * 1.02 ** (table["year"] - 2010) * 1.6**raised
    return table.assign(cases=rng.poisson(table["people"] * rate))


def network(rng: np.random.Generator) -> pd.DataFrame:
    count, months = 8, 18
    place = rng.uniform(0, 50, (count, 2)).round(1)
    correlation = np.exp(-cdist(place, place) / 20)
    weather = 0.1 * rng.multivariate_normal(np.zeros(count), correlation, months, method="cholesky")
    level = rng.normal(np.log(30), 0.2, count)
    month, site = np.indices((months, count))
    log_no2 = level + weather + rng.normal(0, 0.05, month.shape) + np.log(0.7) * (month >= 10)
    columns = {"x": place[site, 0], "y": place[site, 1], "month": month + 1, "no2": np.exp(log_no2).round(1)}
    return pd.DataFrame({name: values.ravel() for name, values in columns.items()})


RECIPES = {recipe.__name__: recipe for recipe in (matched_sets, villages, areas_by_year, network)}

if __name__ == "__main__":
    for name, recipe in RECIPES.items():
        recipe(np.random.default_rng(1)).to_csv(DATA / f"{name}.csv", index=False)
