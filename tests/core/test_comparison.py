"""Which fits may be compared, and when a score is called unreliable. Neither needs draws from a sampler."""

import warnings
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import stancp
from stancp.core.comparison import score
from stancp.numerics.pareto import pareto_limit


def study():
    """Sorted by the outcome, so that other rows can have the same outcomes."""
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"case": [1] * 25 + [0] * 35, "d": rng.uniform(size=60), "age": rng.normal(50, 9, 60)})
    return data.assign(sex=rng.choice(["f", "m"], 60))


def compare(first, second, formulas=("case ~ 1", "case ~ 1"), distances=("d", "d")):
    fits = {}
    for name, data, formula, distance in zip("ab", (first, second), formulas, distances, strict=True):
        with warnings.catch_warnings(action="ignore", category=stancp.InputWarning):
            model = stancp.Spillover(formula, data, distance=distance, spatial=False, dropna=True)
        own = score("loo", np.zeros((1, 50, len(model.y))), 1, "row", model.data.index)
        fits[name] = SimpleNamespace(model=model, loo=lambda own=own: own)
    return stancp.compare(fits)


@pytest.mark.parametrize(
    "change",
    [
        lambda t: t.set_index(t.index[::-1] + 100),
        lambda t: t.drop(columns="age").assign(income=1.0),
        lambda t: t.assign(age=t.age.clip(45, 55)),
        lambda t: t.assign(d=1000 * t.d, age=np.log(t.age), sex=1 * (t.sex == "f")),
    ],
)
def test_the_same_rows_compare_under_another_index_other_columns_or_other_codings(change):
    assert list(compare(study(), change(study())).index) == ["a", "b"]


@pytest.mark.parametrize("index", [lambda t: t, lambda t: t.reset_index(drop=True), lambda t: t.set_index("sex")])
def test_other_rows_with_equal_outcomes_are_refused(index):
    with pytest.raises(stancp.InputError, match="different rows.*column 'd' differs in 2 of 59 rows"):
        compare(index(study().drop(0)), index(study().drop(2)))


def test_rows_that_dropna_dropped_are_noticed_without_a_shared_column_and_the_remedy_works():
    data = study()
    data["far"], data["income"] = data.d * 2, data.age**2
    data.loc[[0, 1], "age"] = data.loc[[10, 11], "income"] = np.nan
    own = {"formulas": ("case ~ age", "case ~ income"), "distances": ("d", "far")}
    with pytest.raises(stancp.InputError, match="different rows.*each dropped rows that the other kept"):
        compare(data[["case", "d", "age"]], data[["case", "far", "income"]], **own)
    assert len(compare(data.dropna(), data.dropna(), **own)) == 2


def test_the_limit_on_pareto_k_falls_with_the_draws():
    assert [pareto_limit(draws) for draws in (100, 1000, 4000)] == pytest.approx([1 / 2, 2 / 3, 0.7])

    def row_with_a_tail(draws):
        """Its importance ratios are the quantiles of a Pareto distribution of shape 0.62."""
        return 0.62 * np.log((np.arange(draws) + 0.5) / draws).reshape(1, -1, 1)

    assert score("loo", row_with_a_tail(4000), 1, "row", pd.RangeIndex(1)).unreliable == 0
    with pytest.warns(stancp.FitWarning, match="Pareto k above 0.5.*2,200 draws"):
        assert score("loo", row_with_a_tail(100), 1, "row", pd.RangeIndex(1)).unreliable == 1
