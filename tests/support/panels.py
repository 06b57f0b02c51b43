"""SpaceTime's covariance and likelihood as dense matrices."""

import numpy as np
from scipy import stats
from scipy.spatial.distance import cdist

import stancp

SHAPES = {
    "exponential": lambda u: np.exp(-u),
    "matern32": lambda u: (1 + u) * np.exp(-u),
    "matern52": lambda u: (1 + u + u**2 / 3) * np.exp(-u),
    "power_exponential": lambda u: np.exp(-(u**1.5)),
}
BETA = {"beta_before": stancp.Normal(0.2, 1.5), "beta_after": stancp.Normal(-0.1, 2)}


def fields(a, b, values, change, shape):
    """The covariance of the fields between two sets of rows."""
    apart, lag = cdist(a[["x", "y"]], b[["x", "y"]]), cdist(a[["t"]], b[["t"]])
    shared, before, after = (
        values["field_var"][f]
        * SHAPES[shape](values["space_decay"][f] * apart)
        * np.exp(-values["time_decay"][f] * lag)
        for f in range(3)
    )
    shared = shared + np.sum(values.get("level_var", 0)) * (apart == 0)
    return shared + np.outer(a.t <= change, b.t <= change) * before + np.outer(a.t > change, b.t > change) * after


def covariance(data, values, change, shape):
    noise = values.get("noise_var", np.zeros(2))[(data.t > change) * 1]
    return fields(data, data, values, change, shape) + np.diag(noise)


def design(data, change):
    X = np.c_[np.ones(len(data)), data.x1]
    return np.hstack([X * (data.t <= change).to_numpy()[:, None], X * (data.t > change).to_numpy()[:, None]])


def dense_log_likelihoods(data, values, shape, more=0):
    """For each change time, under the priors BETA. `more` is added to the covariance."""
    result = []
    for change in np.unique(data.t):
        X = design(data, change)
        total = covariance(data, values, change, shape) + X @ np.diag(np.repeat([1.5, 2], 2) ** 2) @ X.T + more
        result.append(stats.multivariate_normal.logpdf(data.out, X @ np.repeat([0.2, -0.1], 2), total))
    return np.array(result)


def at(density, point, draws=1):
    outputs = density.outputs(point, draws)
    return outputs, {name: value[0] for name, value in outputs.items()}
