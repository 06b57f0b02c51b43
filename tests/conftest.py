import os

import pytest

# Tests run one to a core, so the libraries beneath them must not add threads of their own.
for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
    os.environ.setdefault(name, "1")

PROGRAMS = ["spillover", "directional", "buffers", "boundaries", "spacetime"]


@pytest.fixture(scope="session")
def models():
    from support.data import small_models

    return small_models()


@pytest.fixture(scope="session", params=PROGRAMS)
def model(request, models):
    return models[request.param]


@pytest.fixture(scope="session")
def fit(model):
    from support.fits import short_fit

    return short_fit(model)


@pytest.fixture(scope="session")
def simple():
    """A model that fits in a fraction of a second."""
    from support.data import scatter

    import stancp

    return stancp.Spillover("out ~ x1", scatter(rows=120), distance="d", spatial=False, family="gaussian")
