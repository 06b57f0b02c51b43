"""What is checked of a design, and the reading that a saved fit keeps."""

import pickle
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from scipy.interpolate import CubicSpline

from stancp.errors import InputError, InputWarning
from stancp.inputs import edition
from stancp.inputs.tables.formulas import Formula, checks

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture(scope="module")
def data():
    rng, n = np.random.default_rng(1), 200
    table = pd.DataFrame({name: rng.uniform(0, 10, n) for name in "yxzw"})
    levels = {"g": list("abc"), "h": list("pqrs"), "smokes": ["yes", "no"], "k": [1, 2, 3]}
    return table.assign(**{name: rng.choice(held, n) for name, held in levels.items()})


def terms(text, data):
    formula = Formula(f"y ~ {text}")
    formula.design(data)
    return formula.terms


@pytest.mark.parametrize(
    "text", ["g * h", "g:h", "0 + g:h:x", "g / h", "(g + h + x)^2", "cr(x, df=4) * C(k)", "bs(x, df=5):g + poly(z, 3)"]
)
def test_columns_are_counted_exactly(data, text, monkeypatch):
    count = len(terms(text, data))
    monkeypatch.setattr(checks, "MAX_TERMS", count)
    terms(text, data)
    monkeypatch.setattr(checks, "MAX_TERMS", count - 1)
    with pytest.raises(InputError, match=f"at least {count} terms"):
        terms(text, data)


@pytest.mark.parametrize("text", ["id", "C(x)", "town * job", "town:poly(x, 20)", "cr(x, df=100000)"])
@pytest.mark.parametrize("left, role", [("x", "formula"), ("", "effect_formula"), ("", "radius_formula")])
def test_too_many_terms_cost_no_memory(text, left, role):
    rows = np.arange(5000)
    labels = {"id": rows, "town": rows % 70, "job": rows // 70}
    table = pd.DataFrame({"x": rows / 5000} | {name: [f"L{i}" for i in codes] for name, codes in labels.items()})
    formula = Formula(f"{left and 'y'} ~ {text}", role)
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match="500"):
            formula.design(table)
        assert tracemalloc.get_traced_memory()[1] < 20e6  # the least of these designs takes 56 MB
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("text", ["smokes / x", "x:smokes", "0 + smokes", "smokes + g:smokes"])
def test_yes_and_no_with_no_margin(data, text):
    with pytest.warns(InputWarning, match=r"factor\(smokes\).*as.numeric\(smokes\)"):
        one_number = Formula(f"y ~ {text}").design(data)
    assert len(terms(text.replace("smokes", "factor(smokes)"), data)) > one_number.shape[1]
    np.testing.assert_array_equal(
        Formula(f"y ~ {text.replace('smokes', 'as.numeric(smokes)')}").design(data), one_number
    )


@pytest.mark.parametrize("text", ["smokes", "smokes * x", "x / smokes", "0 + g + smokes", "x:g + x:smokes"])
def test_yes_and_no_with_a_margin_span_what_a_factor_does(data, text):
    one, other = (Formula(f"y ~ {t}").design(data) for t in (text, text.replace("smokes", "factor(smokes)")))
    assert np.linalg.matrix_rank(np.c_[one, other]) == one.shape[1] == other.shape[1]


def test_in_binds_before_a_product(data):
    assert terms("x * z %in% w", data) == terms("x * (w / z)", data)


@pytest.mark.parametrize("level, other", [("a", "p"), ("c", "s")])
def test_an_empty_cell_is_named(data, level, other):
    table = data[(data["g"] != level) | (data["h"] != other)]
    with pytest.raises(InputError, match=f"No row has g = '{level}' with h = '{other}'"):
        terms("g * h", table)
    assert len(terms("both", table.assign(both=table["g"] + table["h"]))) == 11


@pytest.mark.parametrize("text", ["{}", "0 + {}", "g * {}"])
def test_a_natural_spline_with_or_without_an_intercept(data, text):
    formula = Formula("y ~ " + text.format("cr(x, knots=c(7, 3))"))
    curve = CubicSpline([data["x"].min(), 3, 7, data["x"].max()], [1, -2, 4, 0], bc_type="natural")
    beta = np.linalg.lstsq(formula.design(data), curve(data["x"]), rcond=None)[0]
    new = data[:5].assign(x=[1.0, 2, 5, 8, 9])
    np.testing.assert_allclose(formula.new_design(new) @ beta, curve(new["x"]), atol=1e-8)


def test_a_wider_range_lets_a_spline_predict(data):
    narrow, wide, new = Formula("y ~ bs(x)"), Formula("y ~ bs(x, Boundary.knots=c(0, 12))"), data[:1].assign(x=12)
    narrow.design(data), wide.design(data)
    with pytest.raises(InputError, match="value 12 is outside.*Boundary.knots"):
        narrow.new_design(new)
    np.testing.assert_allclose(wide.new_design(new), [[1, 0, 0, 1]])


@pytest.mark.parametrize("text", ["frailty(k)", "cluster(k)", "x | k", "1 | k", "f(k, model='iid')"])
def test_groups_are_never_sent_to_a_factor(text):
    with pytest.raises(InputError, match=r"\(1 \| g\).*matched.*strata\(s\)") as caught:
        Formula(f"y ~ {text}")
    assert "factor" not in str(caught.value)


@pytest.mark.parametrize(
    "text", ["(x - 1) * z", "(1 + x):z", "bs(x, knots=c(6, 3))", "C(k, contr.treatment(3))", "round(k / 20, 1)"]
)
def test_a_formula_keeps_the_reading_that_it_was_made_under(data, text):
    with edition.reading_as(2):
        formula = Formula(f"y ~ {text}")
        then = formula.design(data)
    assert not np.array_equal(then, Formula(f"y ~ {text}").design(data))
    np.testing.assert_array_equal(formula.new_design(data), then)


@pytest.mark.parametrize("text", ["scale(x)", "bs(x, df=5)", "factor(k)", "C(g, contr.sum)", "I(x - mean(x))"])
def test_a_pickled_formula_keeps_its_means_knots_and_levels(data, text):
    formula = Formula(f"y ~ {text}")
    fitted = formula.design(data)
    np.testing.assert_allclose(pickle.loads(pickle.dumps(formula)).new_design(data[:2]), fitted[:2])
