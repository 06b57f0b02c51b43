import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest

from stancp import notices
from stancp.errors import InputError, InputWarning
from stancp.inputs.tables.formulas import Formula, functions

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture(scope="module")
def data():
    rng, n = np.random.default_rng(3), 60
    table = pd.DataFrame({name: rng.uniform(1, 9, n).round(2) for name in ("y", "x", "z", "w", "pop.at.risk", "a b")})
    return table.assign(
        a_b=rng.normal(size=n), g=rng.choice(list("abc"), n), Treatment=rng.choice(["drug", "placebo"], n),
        dose=rng.choice([1, 2, 10], n), k=rng.integers(0, 5, n), n=rng.integers(5, 20, n), ok=rng.random(n) < 0.5,
    )  # fmt: skip


AS_IN_R = [
    "x + I(x^2)", "I(-x^2)", "I(2^-x)", "I(x^2^0.5)", "I(2 * x^2 / z)", "I((x > 5) + (z > 5))", "I(-(x > 5))",
    "I(x > 5 & z > 5 | w < 3)", "I(x > 5 | z > 5 & w < 3)", "I(!x > 5 & z > 3)", "I((x > 5) - (z > 5))", "(x > 5)",
    "I(ok == TRUE)", "I(!ok)", "ifelse(g == 'a', x, 0)", "ifelse(x > 5, 'hi', 'lo')", "pmax(x, z, w)", "pmin(x, 5)",
    "factor(dose)", "as.factor(g) * x", "relevel(factor(g), ref = 'b')", "relevel(factor(dose), 2)",
    "factor(g, levels = c('c', 'a', 'b'))", "factor(dose, labels = c('lo', 'mid', 'hi'))", "factor(x > 5)",
    "as.numeric(x > 5)", "as.integer(x)", "I(g %in% c('a', 'c'))", "I(x * dose %in% 1:2)", "I(dose == '10')",
    "I(2 * k %% 3)", "I(n %/% 3)", "poly(x, 3)", "poly(x, 2, raw = T)", "splines::bs(x, df = 5)", "log(pop.at.risk)",
    "log(x, 2)", "log(x, base = 10)", "scale(x)", "scale(x, scale = FALSE)", "I((x - mean(x)) / sd(x))",
    "cut(x, c(-Inf, 3, 6, Inf))", "cut(k, c(0, 2, 4), right = FALSE, include.lowest = TRUE)", "sin(2 * pi * x / 12)",
    "(x + z + w)^2", "0 + g", "g / x", "factor(dose) + dose:x", "scale(`a b`) + a_b", "x + offset(log(n))",
    "factor(Treatment)", "round(x) + floor(z) + ceiling(w)",
    "round(x, 1)", "round(n / 20 - 0.5, 1)", "round(5 * n, -1)", "(x - 1) * z", "(0 + x) + z", "x + (z - 1)",
    "(1 + x):z", "0 + x - (z - 1)", "(x + z - 1)^2", "(g - 1) / x", "-1 + x + 1",
    "splines::bs(x, knots = c(6, 3))", "splines::bs(x, knots = 5)", "0 + splines::bs(x, df = 5, intercept = TRUE)",
    "splines::bs(x, df = 4, Boundary.knots = c(0, 10))", "C(factor(dose), contr.treatment(3))",
    "C(factor(dose), contr.treatment(3, base = 2))", "C(factor(g), contr.treatment, base = 3)",
    "C(factor(g), contr.sum(3))", "C(factor(g), contr.helmert(3))", "C(factor(g), contr.poly(3))",
]  # fmt: skip


@pytest.fixture(scope="module")
def matrices(data, tmp_path_factory):
    if not shutil.which("Rscript"):
        pytest.skip("R is not installed")
    folder = tmp_path_factory.mktemp("r")
    data.assign(ok=np.where(data["ok"], "TRUE", "FALSE")).to_csv(folder / "data.csv", index=False)
    (folder / "formulas").write_text("\n".join(AS_IN_R) + "\n")
    script = """d <- read.csv("data.csv", check.names = FALSE); f <- readLines("formulas")
    for (i in seq_along(f)) write.csv(model.matrix(as.formula(paste("~", f[i])), d), paste(i), row.names = FALSE)"""
    (folder / "run.R").write_text(script)
    subprocess.run(["Rscript", "run.R"], cwd=folder, check=True)
    return {text: pd.read_csv(folder / str(i + 1)).to_numpy() for i, text in enumerate(AS_IN_R)}


@pytest.mark.parametrize("text", AS_IN_R)
def test_designs_match_r_and_hold_on_single_rows(data, matrices, text):
    formula = Formula(f"y ~ {text}")
    np.testing.assert_allclose(formula.design(data), matrices[text], atol=1e-10)
    np.testing.assert_allclose(formula.new_design(data.iloc[[7]]), matrices[text][[7]], atol=1e-10)


@pytest.mark.parametrize(
    "text, labels",
    [
        ("I(x**2)+np.log( z )", ["I(x ** 2)", "np.log(z)"]),
        ('C(g, Treatment("b"))', ["C(g, Treatment('b'))[T.a]", "C(g, Treatment('b'))[T.c]"]),
        ("C(Treatment, Sum)", ["C(Treatment, Sum)[S.drug]"]),
        ("C(Treatment):x + x", ["x", "C(Treatment)[T.placebo]:x"]),
        ("{x+1} + log(`a b`) + `a b`", ["x + 1", "log(`a b`)", "a b"]),
        ("C(x>5) + I(x^2)", ["C(x > 5)[T.True]", "I(x^2)"]),
    ],
)
def test_labels(data, text, labels):
    formula = Formula(f"y ~ {text}")
    formula.design(data)
    assert formula.terms == ["Intercept", *labels]


def test_each_call_keeps_its_own_state(data):
    table = data.assign(**{"% m²": data["x"], "# m²": 100 * data["z"]})
    formula = Formula("y ~ center(`% m²`) + center(`# m²`) + where(center(w) > 0, center(w), 0) + maximum(x, z, `w`)")
    x, z, w = (data[name] - data[name].mean() for name in "xzw")
    right = np.column_stack([x, 100 * z, w.clip(0), data[["x", "z", "w"]].max(axis=1)])
    np.testing.assert_allclose(formula.design(table)[:, 1:], right)
    np.testing.assert_allclose(formula.new_design(table[:4])[:, 1:], right[:4])


def test_a_design_that_depends_on_other_rows_does_not_predict(data, monkeypatch):
    monkeypatch.setitem(functions.FUNCTIONS, "cumsum", lambda x: np.cumsum(x))
    formula = Formula("y ~ cumsum(x)")
    with pytest.warns(InputWarning, match="cannot predict"):
        formula.design(data)
    with pytest.raises(InputError, match="new rows"):
        formula.new_design(data)


@pytest.mark.parametrize("left", ["cbind(k, n - k)", "k | trials(n)", "cbind(yes = k, no = (n - k))"])
def test_trials_need_no_successes(data, left):
    formula = Formula(f"{left} ~ x")
    assert formula.has_trials and formula.outcome_name == "k" and formula.columns == ["k", "n", "x"]
    assert list(formula.outcome(data)) == list(data["k"]) and list(formula.trials(data[["n"]])) == list(data["n"])


def test_failures_and_offsets_add_up(data):
    formula = Formula("cbind(k, n) ~ offset(log(w)) + x + offset(z)")
    np.testing.assert_allclose(formula.trials(data), data["k"] + data["n"])
    np.testing.assert_allclose(formula.offset(data), np.log(data["w"]) + data["z"])
    assert formula.has_offset and formula.predictors == ["x"] and set(formula.columns) == set("knxwz")
    assert not Formula("y ~ x").offset(data).any()
    with pytest.raises(InputError, match="main formula"):
        Formula("~ offset(z)", "radius_formula")


@pytest.mark.parametrize(
    "values, event",
    [
        (["Control", "Case"], "Case"),
        (["not infected", "infected"], "infected"),
        (pd.Categorical(["mild", "severe"]), "severe"),
        (pd.Categorical(["low", "high"], ["low", "high"], ordered=True), "high"),
        (pd.Categorical([1, 2]), "2"),
    ],
)
def test_two_labels(values, event):
    with notices.collecting() as notes:
        assert list(Formula("v ~ 1").outcome(pd.DataFrame({"v": values}), binary=True)) == [0, 1]
    assert f"the event (1) is {event!r}" in notes[0]


def test_labels_that_leave_the_event_in_doubt():
    table = pd.DataFrame({"v": ["lung", "larynx"]})
    with pytest.raises(InputError, match=r'I\(v == "lung"\)'):
        Formula("v ~ 1").outcome(table, binary=True)
    assert list(Formula('v == "lung" ~ 1').outcome(table)) == [1, 0]
    with pytest.warns(InputWarning, match="no row has 'Lung'"):
        Formula('v == "Lung" ~ 1').outcome(table)
    for labels in (["case", "control"], ["yes", "no"]):
        with pytest.warns(InputWarning, match="opposite ways"):
            assert list(Formula("v ~ 1").outcome(pd.DataFrame({"v": pd.Categorical(labels, labels)}), True)) == [1, 0]


@pytest.mark.parametrize("text, remedy", [("x + x^2", r"I\(x\*\*2\)"), ("log(x)**2", "I.log"), ("x - 50", "I.x - 50")])
def test_signs_that_are_not_arithmetic_warn(text, remedy):
    with pytest.warns(InputWarning, match=remedy):
        Formula(f"y ~ {text}")


@pytest.mark.parametrize(
    "text, message",
    [
        ("x + (x | g)", "random slopes"),
        (".", "List the predictors"),
        ("x / 10", r"I\(x / 10\)"),
        ("x * offset(z)", "term of its own"),
        ("x - offset(z)", "term of its own"),
        ("I(1 < x < 5)", "joined with &"),
        ("as.numeric(g)", "labels have no numbers"),
        ("I(x + 9**9**9)", "is inf"),
        ("I(x + [1] * 10**10)", "a list"),
        ("poly(x, 10**9)", "more than 500"),
        ("(x + z)^99", "too many terms"),
        ("scale(x, _state=1)", "cannot use _state="),
        ("log(x, out=z)", "cannot use out="),
        ("sqrt(x, z)", "cannot be evaluated"),
        ("factor(g, levels = c('a', 'b'))", "'c' is not among"),
        ("log(x", "brackets"),
        ("C(dose, contr.treatment(10))", r"number of levels, which is 3.*Treatment\(label\)"),
        ("C(dose, contr.treatment(3, base = 10))", "position among 3"),
        ("bs(x, knots = c(5, 50))", "the knot 50 is outside"),
        ("bs(x, Boundary.knots = 5)", "two numbers"),
        ("bs(x, degree = 400)", "degree is above"),
        ("cr(x, knots = c(1:400, 401:800))", "more than 500"),
    ],
)
def test_refusals(data, text, message):
    with pytest.raises(InputError, match=message):
        Formula(f"y ~ {text}").design(data)


def test_slips_that_would_fit_another_model(data):
    with pytest.raises(InputError, match="no column 'T'. For a logical value, write TRUE"):
        Formula("y ~ I(ok == T)").design(data.assign(t=data["k"]))
    with pytest.raises(InputError, match=r"write k \| trials\(n\)"):
        Formula("k | n ~ x")
    with pytest.warns(InputWarning, match="'y' is also a predictor"):
        Formula("y ~ x + y")
