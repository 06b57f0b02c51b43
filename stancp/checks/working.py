"""A quick stand-in for a fitted regression, which the checks refit with other columns or without some rows.

Its variances are the posterior means. Its background, which is X beta and any field, groups, strata and `near`, adapts
to each refit under its prior, by Fisher scoring.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from .._types import Array, Draws
from ..numerics.draws import thin
from ..numerics.neighbours import NEIGHBOURS, Kriging, earlier_neighbours, positions

if TYPE_CHECKING:
    from ..core.fit import Fit
    from ..core.regression import Regression


@dataclass(frozen=True)
class Refit:
    """A mode, with each row's `score` and `weight`: the slope and expected curvature of its log density."""

    log_density: float
    eta: Array
    score: Array
    weight: Array
    design: sparse.csr_array
    solve: Any

    @property
    def pearson(self) -> Array:
        return np.asarray(self.score / np.sqrt(self.weight + 1e-300))

    def gain(self, other: Refit) -> float:
        """In deviance."""
        return 2 * (self.log_density - other.log_density)

    def unexplained(self, columns: Array) -> Array:
        """What the design cannot take over of each column of (rows, columns)."""
        return np.asarray(columns - self.design @ self.solve(self.design.T @ (self.weight[:, None] * columns)))

    def z_scores(self, columns: Array) -> Array:
        """Rao's statistic for adding each of the columns."""
        information = self.weight @ (columns * self.unexplained(columns))
        return np.asarray(self.score @ columns / np.sqrt(np.maximum(information, 0) + 1e-9 * self.weight.mean()))


class Working:
    """`finding` names the term that the verdict is about. `effect` is its posterior mean in each row.

    `without` names terms to leave out altogether.
    """

    def __init__(self, fit: Fit[Regression[Any]], finding: str, without: Sequence[str] = ()) -> None:
        self.model = model = fit.model
        draws, rng = thin(fit.posterior, int(np.clip(2e6 // len(model.y), 20, 300))), fit.rng()
        typical = {name: values.mean(axis=0, keepdims=True) for name, values in draws.items()}
        self.effect = model.predictor_terms[finding].values(draws, model.rows(), rng).mean(axis=0)
        self._nuisance = model.nuisance(typical, 0)
        parts, integrated = [], []
        for name, term in model.predictor_terms.items():
            if name in without:
                continue
            if hasattr(term, "whitened") and hasattr(term, "design"):
                parts.append((term.design(), *term.whitened(typical)))
            elif hasattr(term, "process"):
                parts.append(_integrated_field(term, typical))
                integrated.append(name)
            elif name == "near":
                parts.append(_near(fit, draws))
        designs, normals, whiteners = zip(*parts, strict=True)
        self._design = sparse.hstack([sparse.csr_array(one) for one in designs])
        self._whiten = sparse.block_diag([sparse.csr_array(one) for one in whiteners])
        self._normals = np.concatenate(normals)
        self._background = model.predictor(draws, without=[finding, *without, *integrated], rng=rng).mean(axis=0)

    @cached_property
    def without_effect(self) -> Refit:
        return self.refit()

    @cached_property
    def with_effect(self) -> Refit:
        return self.refit([self.effect])

    def refit(self, columns: Sequence[Array] = (), dropped: Sequence[int] = ()) -> Refit:
        """With a weak prior on the coefficient of each column, which is on the predictor's scale."""
        model, family, kept = self.model, self.model.likelihood, np.ones(len(self.model.y))
        kept[list(dropped)] = 0
        sizes = np.array([np.abs(column).max() + 1e-300 for column in columns])
        added = np.reshape(columns, (len(sizes), len(kept))).T * np.maximum(2.5 * model.spread / sizes, 2)
        design = sparse.csr_array(sparse.hstack([self._design, sparse.csr_array(added)]))
        whiten = sparse.csr_array(sparse.block_diag([self._whiten, sparse.eye_array(len(sizes))]))

        def log_density(eta: Array, normals: Array) -> float:
            return float(kept @ family.log_density(model.y, eta, model.trials, self._nuisance) - normals @ normals / 2)

        eta, normals, solve = self._background, np.r_[self._normals, np.zeros(len(sizes))], None
        for _ in range(40):
            mean = family.mean(eta, model.trials, self._nuisance)
            score = kept * family.slope_and_curvature(model.y, eta, model.trials, self._nuisance)[0]
            weight = kept * family.slope_and_curvature(mean, eta, model.trials, self._nuisance)[1]
            if solve is None or not family.continuous:
                precision = sparse.csc_array((design.T * weight) @ design + whiten.T @ whiten)
                precision += sparse.diags_array(1e-12 * precision.diagonal() + 1e-300, format="csc")
                solve = splu(precision, "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True}).solve
            gradient = design.T @ score - whiten.T @ normals
            step, value = solve(gradient), log_density(eta, normals)
            if step @ gradient < 1e-3:
                break
            while step @ gradient > 1e-3 and not log_density(eta + design @ step, normals + whiten @ step) > value:
                step = step / 2
            eta, normals = eta + design @ step, normals + whiten @ step
        return Refit(value, eta, score, weight, design, solve)


def _near(fit: Fit[Regression[Any]], draws: Draws) -> tuple[Array, Array, Array]:
    """The design, normals and whitener of the lasting difference near a source, at the mean exposure."""
    model, near = fit.model, draws["near"]
    mean, sd, _ = model.params.normal("near")
    units = (np.resize(unit, near.shape) for unit in np.eye(len(sd)))
    term, rows = model.predictor_terms["near"], model.rows()
    design = np.column_stack([term.values(draws | {"near": unit}, rows, fit.rng()).mean(axis=0) for unit in units])
    return design, (near.mean(axis=0) - mean) / sd, np.diag(1 / sd)


def _integrated_field(term: Any, typical: Draws) -> tuple[sparse.csr_array, Array, sparse.csr_array]:
    """The design, normals and whitener of a field that has no draws, starting from 0."""
    position, rows = positions(term.space, term.process.points), np.arange(len(term.location))
    kriging = Kriging(position, position, earlier_neighbours(position, NEIGHBOURS)[1])
    whitener = kriging.whitener(*kriging(typical["spatial_decay"][0])) / np.sqrt(typical["spatial_var"][0])
    return sparse.csr_array((np.ones(len(rows)), (rows, term.location))), np.zeros(len(position)), whitener
