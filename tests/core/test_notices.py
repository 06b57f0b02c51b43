"""All that is noticed about the data stays with the model, and reaches whoever reads its fit."""

import html
import re

import numpy as np
import pytest
from support.data import XY, scatter
from support.fits import short_fit

import stancp

PLAIN = {"family": "gaussian", "spatial": False}
CONCERNS = {
    "far outside": lambda: stancp.Spillover("out ~ 1", scatter(), **XY, source=(50, 50), **PLAIN),
    "without its 2": lambda: stancp.Spillover("out ~ x1^2", scatter(), distance="d", **PLAIN),
    "looks like radians": lambda: stancp.Directional(
        "out ~ 1", scatter().assign(a=lambda t: np.radians(t.a)), distance="d", angle="a", knots=4
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("words", CONCERNS)
def test_a_concern_is_raised_once_and_reaches_the_save_the_report_and_the_export(words, tmp_path):
    with pytest.warns(stancp.InputWarning) as raised:
        model = CONCERNS[words]()
    (warning,) = (own for own in raised if words in str(own.message))
    assert warning.filename == __file__ and str(warning.message) in model.notes

    loaded = stancp.load(short_fit(model).save(tmp_path / "fit"))
    assert loaded.model.notes == model.notes and words in " ".join(str(loaded).split())
    page = html.unescape(loaded.report(tmp_path / "report.html").read_text(encoding="utf-8"))
    assert str(warning.message) in re.sub(r"\s+", " ", page)
    assert str(warning.message) in (model.export(tmp_path / "export") / "README.md").read_text(encoding="utf-8")


def test_notes_do_not_leak_between_models():
    with pytest.warns(stancp.InputWarning):
        far = CONCERNS["far outside"]()
    near = stancp.Spillover("out ~ 1", scatter(), **XY, source=(0.5, 0.5), **PLAIN)
    assert len(far.notes) == 1 and not near.notes
