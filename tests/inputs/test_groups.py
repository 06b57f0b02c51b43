"""The terms (1 | g) and strata(s): how they are written, their levels, and the design beside them."""

import pickle

import numpy as np
import pandas as pd
import pytest

import stancp
from stancp.errors import InputError, InputWarning
from stancp.inputs.tables.files import read_table
from stancp.inputs.tables.formulas import Formula, Grouping

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture(scope="module")
def data():
    """Thirty sets of four, matched on sex and birth year, in six towns."""
    rng, s = np.random.default_rng(1), np.arange(120) // 4
    table = pd.DataFrame({name: rng.normal(size=120) for name in "yxz"})
    table = table.assign(s=s, town=s // 5, sex=np.where(s % 2, "m", "f"), born=1950.1 + s, g=rng.choice([*"abc"], 120))
    return table.assign(year=table.born + table.z)


def fitted(table, *columns):
    grouping = Grouping(columns)
    grouping.fit(table)
    return grouping


@pytest.mark.parametrize(
    "text, groups, strata",
    [
        ("(1 | g)", ["g"], None),
        ("(1|b) + x + (1|a) - 1", ["b", "a"], None),
        ("(1 | a:b) + (1 | b:a)", ["a:b"], None),
        ("(1 | a/b/c) + (1 | a)", ["a", "a:b", "a:b:c"], None),
        ("(1 || g) + (1 | factor(g))", ["g"], None),
        ("x + ((1 | `my group`) + z)", ["my group"], None),
        ("strata(s)", [], "s"),
        ("0 + survival::strata(s) + (1 | g)", ["g"], "s"),
        ("strata(a, b)", [], "a:b"),
        ("strata(a:b)", [], "a:b"),
        ("strata(a) + x + strata(b, a)", [], "a:b"),
        ("(x > 1 | z > 1) + I(x | z)", [], None),
    ],
)
def test_spellings(text, groups, strata):
    formula = Formula(f"y ~ {text}")
    assert [group.name for group in formula.groups] == groups
    assert (formula.strata and formula.strata.name) == strata
    labels = {column for name in (*groups, strata) if name for column in name.split(":")}
    assert labels <= set(formula.columns)
    assert not labels & {*formula.quantities, *formula.predictors}


@pytest.mark.parametrize(
    "text, message",
    [
        *[(text, r"slopes.* x \+ \(1 \| g\)") for text in ("(x | g)", "(1 + x | g)", "(0 + x | g)", "(x - 1 || g)")],
        *[(text, "term of its own") for text in ("x:(1 | g)", "x * strata(s)", "x - (1 | g)", "I(strata(s))")],
        ("strata(s) + (x + strata(s))^2", "term of its own"),
        ("(0 | g)", r"write \(1 \| g\)"),
        ("(1 | a + b)", "crossed groups"),
        ("(1 | x > 2)", "in a column"),
        ("strata(log(x))", "in a column"),
        ("strata()", "only the columns"),
        ("strata(s, na.group=TRUE)", "only the columns"),
        ("(1 | )", "cannot be read"),
        ("( | g)", "cannot be read"),
    ],
)
def test_other_spellings_are_refused(text, message):
    with pytest.raises(InputError, match=message):
        Formula(f"y ~ {text}")


@pytest.mark.parametrize("text", ["(1 | g)", "strata(g)"])
def test_only_the_main_formula_of_a_model_that_fits_them_takes_them(data, text):
    with pytest.raises(InputError, match="Move it to the main formula"):
        Formula(f"~ x + {text}", "effect_formula")
    with pytest.raises(InputError, match="cannot fit.*each area an effect"):
        stancp.Boundaries(f"y ~ {text}", data, area="s")
    with pytest.raises(InputError, match="cannot fit.*site_levels=True"):
        stancp.SpaceTime(f"y ~ {text}", data, coords=("x", "z"), time="s", lonlat=False)


@pytest.mark.parametrize(
    "column, levels",
    [
        ([10.0, 2.0, 10.0], [2, 10]),
        (["h10", "h2", "h1"], ["h1", "h2", "h10"]),
        (["7", "007", "10"], ["007", "7", "10"]),
        ([10**16 + 1, 10**16, 10**16 + 1], [10**16, 10**16 + 1]),
        (pd.Categorical(["low", "high", "low"], ["low", "middle", "high"]), ["low", "high"]),
    ],
)
def test_levels_are_the_users_labels_in_order(column, levels):
    grouping = fitted(pd.DataFrame({"g": column}), "g")
    assert list(grouping.levels) == levels
    assert list(grouping.levels[grouping.codes]) == list(column)


def test_a_level_is_found_however_it_was_stored(tmp_path):
    grouping = pickle.loads(pickle.dumps(fitted(pd.DataFrame({"g": [7, 3, 10**16 + 1]}), "g")))
    for column in ([7.0, 3.0, 4.5], ["7", "3.0", "007"], pd.Categorical([7, 3, 10**16])):
        assert list(grouping.find(pd.DataFrame({"g": column}))) == [1, 0, -1]
    (tmp_path / "new.csv").write_text("g,x\n10000000000000001,1\n10000000000000000,2\n7,3\n")
    assert list(grouping.find(read_table(tmp_path / "new.csv"))) == [2, -1, 1]


def test_combinations_are_ordered_and_never_collide():
    grouping = fitted(pd.DataFrame({"a": ["n", "m", "n", "n"], "b": [10, 3, 2, 10]}), "a", "b")
    assert (list(grouping.levels), list(grouping.codes)) == (["m:3", "n:2", "n:10"], [2, 0, 1, 2])
    table = pd.DataFrame({"a": ["p:q", "p", "p\\"], "b": ["r", "q:r", "q:r"]})
    assert len(set(grouping.keys(table))) == fitted(table, "a", "b").levels.nunique() == 3


@pytest.mark.parametrize(
    "text, message",
    [
        ("(1 | one)", "has one level"),
        ("(1 | s) + (1 | town:s)", "the same groups"),
        ("(1 | town) + strata(s)", "constant within every stratum.*Drop it"),
        ("one + strata(s)", "'one' has one value in every row"),
        ("factor(one) + strata(s)", "'one' has one value in every row"),
        ("factor(s):g + factor(x)", r"terms for 120 rows.*\(1 \| g\).*strata\(s\)"),
        ("factor(x):factor(s)", r"the limit is 500.*\(1 \| g\).*strata\(s\)"),
    ],
)
def test_what_cannot_be_estimated_is_refused(data, text, message):
    with pytest.raises(InputError, match=message):
        Formula(f"y ~ {text}").design(data.assign(one=1))


@pytest.mark.parametrize(
    "text, message",
    [
        ("(1 | x)", "looks like measurements"),
        ("strata(born)", "looks like measurements"),
        ("g + (1 | g)", "both a categorical predictor"),
        ("C(town) + (1 | town)", "both a categorical predictor"),
    ],
)
def test_likely_slips_draw_a_warning(data, text, message):
    with pytest.warns(InputWarning, match=message):
        Formula(f"y ~ {text}").design(data)


@pytest.mark.parametrize("text", ["1", "town + x:factor(town)", "0 + g"])
def test_groups_leave_the_design_alone(data, text):
    formula = Formula(f"y ~ {text} + (1 | town/s)")
    np.testing.assert_array_equal(formula.design(data), Formula(f"y ~ {text}").design(data))
    assert [list(group.codes) for group in formula.groups] == [list(data.town), list(data.s)]


@pytest.mark.parametrize("text, terms", [("", []), ("0 +", []), ("0 + g +", ["g[T.b]", "g[T.c]"])])
def test_strata_take_the_place_of_the_intercept(data, text, terms):
    formula = Formula(f"y ~ {text} strata(s)")
    assert formula.design(data).shape == (120, len(terms))
    assert formula.terms == terms
    assert formula.new_design(data[:5].drop(columns="s")).shape == (5, len(terms))


def test_strata_drop_exactly_what_they_account_for(data):
    text = "y ~ born + z + year + x * sex + g"
    formula = Formula(f"{text} + strata(s)")
    with pytest.warns(InputWarning, match=r"account for 'born', 'sex\[T.m\]' \(const.* 'year' \(collinear") as heard:
        X = formula.design(data)
    assert len(heard) == 1
    assert formula.terms == ["z", "x", "g[T.b]", "g[T.c]", "x:sex[T.m]"]
    sets = pd.get_dummies(data.s).to_numpy(float)
    everything = np.column_stack([sets, X, data.born, data.year, data.sex == "m"])
    assert np.linalg.matrix_rank(everything) == np.linalg.matrix_rank(np.hstack([sets, X])) == 30 + 5
    np.testing.assert_array_equal(formula.new_design(data[7:20]), X[7:20])


def test_a_second_design_forgets_the_first(data):
    table = data.assign(w=np.where(data.s < 10, data.z, data.s))
    formula = Formula("y ~ w + x + strata(s)")
    assert formula.design(table).shape == (120, 2)
    with pytest.warns(InputWarning, match="account for 'w'"):
        np.testing.assert_array_equal(formula.design(table[40:]), table[40:][["x"]])
    assert list(formula.strata.levels) == list(range(10, 30))
    assert list(formula.strata.find(table.iloc[[0, 40]])) == [-1, 0]
