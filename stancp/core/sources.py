"""What the fits of a source's effect share: the evidence that there is one, its checks, and its size in words."""

from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from .._types import Array, Draws
from ..checks.clustering import Clustering
from ..checks.drift import Drift
from ..checks.edge import Fading, SharpEdge, find_fading
from ..checks.exposure import Exposure, Kernel
from ..checks.family import Family
from ..checks.few_rows import FewRowsNearSources
from ..checks.inside import RowsOutside
from ..checks.shared_change import SharedChange
from ..checks.working import Working
from ..errors import InputError
from ..inputs import arguments
from ..numerics import bayes_factors
from ..numerics.bayes_factors import Adapting, Likelihood, Shear, Sheared
from ..numerics.draws import chunks, count, subset, thin
from ..numerics.summaries import describe_parts, interval, with_columns_first
from ..plotting import observed
from ..plotting.style import in_unit
from ..priors import InverseGamma
from . import caveats, within
from .evidence import MODERATE, WIDTHS, Evidence, from_draws, is_noisy, is_settled, until_settled
from .places import PlacesFit, SourceType
from .terms.base import LinearTerm

_STAGES = ((4000, 12), (4000, 96))  # of the evidence: the most draws, and the particles for each
_MOST_WORK = 1.5e8  # draws x particles x rows in one stage
_BATCH = 40_000  # the same, at once


class SourceFit(PlacesFit[SourceType]):
    assumptions = (SharedChange, Drift, SharpEdge, Clustering, FewRowsNearSources, Family, RowsOutside)

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        cls.plots = {**cls.plots, "data": observed.by_band}

    @property
    def figures(self) -> tuple[str, ...]:
        return tuple(kind for kind in self.plots if kind != "time" or self.model.timing)

    def units(self) -> dict[str, str]:
        unit = self.model.distance_unit
        return {name: unit for name in ("radius", "base_radius") if unit and name in self.model.params}

    def no_effect(self, prior: float = 0.5) -> float:
        """The posterior probability that the source has no effect, given that prior probability of none."""
        self.warn_of_evidence()
        support = self.support
        return Evidence(-support.log_bayes_factor, support.error).probability(arguments.fraction("prior", prior))

    def groups(self, prob: float = 0.95) -> pd.DataFrame:
        """A row for each `level` of each `group` term: its number of `rows`, and its effect on the predictor."""
        if not (term := self.model.background.groups):
            raise InputError(
                "This fit has no groups. To give it some, add a term such as (1 | village) to the formula."
            )
        effects, groupings = self.posterior["group_effect"], term.groupings
        table = describe_parts((effects[:, part] for part in chunks(effects.shape[1], len(effects))), prob)
        return with_columns_first(
            table,
            group=np.repeat([grouping.name for grouping in groupings], term.sizes),
            level=[level for grouping in groupings for level in grouping.levels],
            rows=np.concatenate([np.bincount(grouping.codes) for grouping in groupings]),
        )

    def effect_within(self, distances: Any, prob: float = 0.95) -> pd.DataFrame:
        """The effect on the predictor, had it been a step with its radius fixed at each `distance`.

        That is an average over all within the distance, and needs no effect to exist. The priors are this fit's, and
        the background is fitted again, by a nested Laplace approximation. Candidates and unknown times are summed over.
        In Buffers it is for each source within the distance, or for their presence, at an average location.
        """
        return caveats.warn(within.table(self, distances, prob))

    @cached_property
    def typical_distance(self) -> float:
        """That of `ruled_out`: any fixed radius, or a round one that holds about a quarter of the rows."""
        return within.typical_distance(self.model)

    @cached_property
    def ruled_out(self) -> str:
        """A sentence on the effects beyond the 95% interval of `effect_within`, with which a null verdict ends."""
        return within.ruled_out(self)

    def tables(self, prob: float = 0.95) -> dict[str, pd.DataFrame]:
        return super().tables(prob) | ({"groups": self.groups(prob)} if self.model.background.groups else {})

    def weigh(self) -> dict[str, Evidence]:
        """From as many draws as it needs, and then again with more particles if those could steady it."""
        rng, rows, used = self.rng(), len(self.model.y), 0
        for draws, size in _STAGES:
            most = min(draws, int(_MOST_WORK / size / rows))
            if 2 * most < used:
                break
            given = until_settled(partial(self._given_each, size=size, rng=rng), self.scalars.shape[:2], most)
            if is_settled(given) or not is_noisy(given):
                break
            used = given[0].size
        return from_draws(given)

    def _given_each(self, chosen: Array, size: int, rng: np.random.Generator) -> Array:
        """`_given` for the draws at these positions, a few at a time."""
        batch = max(_BATCH // (size * len(self.model.y)), 1)
        parts = np.array_split(chosen, -(-len(chosen) // batch))
        return np.hstack([self._given(subset(self.posterior, part), size, rng) for part in parts])

    def _given(self, own: Draws, size: int, rng: np.random.Generator) -> Array:
        """Under each width of the effect's prior, each draw's log Bayes factor given its other parameters."""
        model, family = self.model, self.model.likelihood
        names, nuisance = ["effect", "near"][: 1 + model.has_near], model.nuisance(own, 2)
        untimed, log_ratio = model.effect.particles(own, self.posterior, size, rng)
        active, timing_ratio = model.timing.particles(own, self.posterior, size, rng)
        exposures = untimed * active[:, :, None]
        if model.has_near:
            exposures = np.concatenate([exposures, untimed], axis=2)
        effect = np.column_stack([own[name] for name in names])
        noise = model.params.priors.get("noise_var")

        def total(eta: Array) -> Array:
            if isinstance(noise, InverseGamma):  # the noise variance adapts too, and integrates out
                return -(noise.shape + len(model.y) / 2) * np.log(noise.scale + np.sum((model.y - eta) ** 2, -1) / 2)
            return np.asarray(family.log_density(model.y, eta, model.trials, nuisance).sum(axis=-1))

        def derivatives(eta: Array) -> tuple[Array, Array]:
            return family.slope_and_curvature(model.y, eta, model.trials, nuisance)

        def log_sums(part: Sheared, effect: Array | None, mean: Array, sds: Array, log_ratio: Array) -> Array:
            likelihood = Likelihood(total, derivatives, family.continuous)
            weights, effects = bayes_factors.log_weights(part, effect, likelihood, (mean, sds[0]), rng)
            sds = sds[:, None, None]
            prior = -0.5 * ((effects - mean) / sds) ** 2 - np.log(sds * np.sqrt(2 * np.pi))
            return np.asarray(np.logaddexp.reduce(weights + log_ratio + prior.sum(axis=3), axis=2) - np.log(size))

        latent = [self._adapting(subset(own, slice(s, s + 1))) for s in range(count(own))]
        sheared = Sheared.of(model.predictor(own, without=names, rng=rng), effect, exposures, latent, self._shear)
        (mean, sd, _), near = model.params.normal(*names), slice(untimed.shape[2], None)
        sds = np.multiply.outer(list(WIDTHS.values()), sd)
        sds[:, near] = sd[near]
        found = log_sums(sheared, effect, mean, sds, log_ratio + timing_ratio)
        if model.has_near:
            found -= log_sums(sheared.only(near), None, mean[near], sds[:1, near], log_ratio)
        return found

    @cached_property
    def _linear(self) -> list[LinearTerm]:
        """The terms that adapt to the effect. Any others stay at their draws."""
        return [term for term in self.model.predictor_terms.values() if isinstance(term, LinearTerm)]

    def _adapting(self, draw: Draws) -> Adapting:
        normals, whiteners = zip(*(term.whitened(draw) for term in self._linear), strict=True)
        if len(whiteners) == 1:
            return Adapting(normals[0], whiteners[0].dot)
        ends = np.cumsum([whitener.shape[1] for whitener in whiteners])[:-1]

        def whiten(shifts: Array) -> Array:
            return np.vstack([w @ part for w, part in zip(whiteners, np.split(shifts, ends), strict=True)])

        return Adapting(np.concatenate(normals), whiten)

    @cached_property
    def _shear(self) -> Shear:
        model, draws = self.model, thin(self.posterior, 40)
        eta = model.predictor(draws, rng=self.rng(), jointly=False)
        weight = model.likelihood.slope_and_curvature(model.y, eta, model.trials, model.nuisance(draws))[1].mean(axis=0)
        typical = {name: np.median(values, axis=0, keepdims=True) for name, values in draws.items()}
        designs = [term.design() for term in self._linear]
        whiteners = [term.whitened(typical)[1] for term in self._linear]
        if len(designs) == 1:
            return Shear(designs[0], weight, whiteners[0])
        design = sparse.csr_array(sparse.hstack([sparse.csr_array(one) for one in designs]))
        return Shear(design, weight, sparse.block_diag([sparse.csr_array(one) for one in whiteners]))

    def evidence_doubts(self) -> list[str]:
        """Warns when the effect's prior is so wide that it, and not the data, keeps the Bayes factor low."""
        model, found = self.model, super().evidence_doubts()
        width, effect = model.params.normal("effect")[1], self.posterior["effect"].reshape(count(self.posterior), -1)
        # Once a prior is far wider than the likelihood, the Bayes factor falls in proportion to its sd.
        excess = np.log(np.maximum(width / np.maximum(model.effect.usual_sd(), np.median(np.abs(effect), axis=0)), 1))
        actual = self.support.log_bayes_factor
        if excess.max() > np.log(3) and np.ptp(np.digitize([actual, actual + excess.sum()], [-MODERATE, MODERATE])):
            steps = ["take the effect out of priors="] if model.has_given_prior("effect") else []
            if not model.auto:
                steps.append("use default_priors='auto'")
            unit = model.params["effect"].unit
            scale = "" if unit == 1 else f" for an exposure of {1 / unit:.3g}"
            found.append(
                f"The effect's vague prior (sd {width.max() / unit:.3g}) decides the Bayes factor: one on the data's "
                f"scale could raise it up to {np.exp(excess.sum()):,.0f} times. Either {' and '.join(steps)}, or set "
                f"priors={{'effect': stancp.Normal(0, sd)}} to the sizes that you think plausible{scale}."
            )
        return found

    # For the checks and the figure of the data. The defaults suit one radius around the model's `distances`.

    @cached_property
    def working(self) -> Working:
        return Working(self, self.model.effect.name)

    @cached_property
    def fading(self) -> Fading | None:
        return find_fading(self)

    @cached_property
    def places(self) -> Array | None:
        """Each row's position, in Euclidean coordinates."""
        space = getattr(self.model, "space", None)
        return space.embed(space.points(self.model.data)) if space else None

    @cached_property
    def _around_the_source(self) -> tuple[Array, Draws]:
        """Each row's distance from the source or the likeliest candidate, and the draws in which that is the source."""
        model: Any = self.model
        if "candidate" not in self.posterior:
            return model.distances[0], self.posterior
        chosen = self.posterior["candidate"].astype(int) - 1
        best = np.bincount(chosen).argmax()
        return model.distances[best], subset(self.posterior, chosen == best)

    @cached_property
    def exposure(self) -> Exposure:
        model: Any = self.model
        distance, draws = self._around_the_source
        kernel: Kernel = "fading" if model.fading_probability else "step" if model.kernel == "step" else "cut off"
        return Exposure.of_rows(distance, np.median(draws["radius"]), draws["effect"], kernel)

    @property
    def plateau(self) -> float:
        """The share of the radius within which a fading effect keeps four fifths of its size; 1 for a sharp edge."""
        return 1.0

    @property
    def is_near(self) -> Array:
        """Whether each row has the source, the likeliest candidate or any source within the median radius."""
        return self.exposure.total(self.exposure.relative <= 1) > 0

    @property
    def is_active(self) -> Array:
        """Whether each row is from a time with the effect: after the start, or in the likeliest window."""
        return np.broadcast_to(self.model.timing.typical, len(self.model.y)) == 1

    @cached_property
    def chance_active(self) -> Array:
        """The posterior probability of that."""
        active = self.model.timing.active(thin(self.posterior, 200), self.model.rows())
        return np.asarray(np.atleast_2d(active).mean(axis=0))

    @property
    def contrast_in_time(self) -> Array | float:
        """A shape of the effect is multiplied by this, so that no lasting pattern can pass for it."""
        return self.chance_active - self.chance_active.mean() if self.model.timing else 1.0

    def band_axes(self) -> dict[str, Array]:
        """What the figure of the data groups the rows by: values for each row, by their label."""
        source = "likeliest candidate" if getattr(self.model, "candidates", False) else "source"
        return {in_unit(f"distance from the {source}", self.model.distance_unit): self._around_the_source[0]}

    def to_let_it_fade(self) -> str:
        is_fixed = not np.ptp(self.posterior["radius"])
        return f"Refit with kernel='any'{', radius=None' if is_fixed else ''}."

    def to_look_nearer(self) -> str:
        middle = float(f"{np.median(self._around_the_source[0]):.2g}")
        return f"To ask about the source's own surroundings, refit with radius=(0, {middle:g}){self._and_a_field()}."

    def _and_a_field(self) -> str:
        return "" if "field" in self.model.predictor_terms or self.places is None else ", spatial=True"

    # Words

    def if_there(self, clause: str) -> str:
        """The verdict: any doubt, the evidence, and then a clause on the effect's reach."""
        support, none = self.support, 1 - self.support.probability(0.5)
        chance = "below 0.01" if none < 0.01 else "above 0.99" if none > 0.99 else f"{none:.2f}"
        finding, noun, scope = self.finding, "effect", ""
        if self.model.timing:
            noun = "such change"
            scope = (
                " The evidence is about the change alone, and not about any lasting difference between near and far."
            )
        given = "one" if self.model.timing else finding
        rest = clause[0].upper() + clause[1:] if support.found else f"If there is {given}, {clause}"
        aside = "" if support.refuted else f"probability of no {noun} {chance}"
        limit = "" if support.found else self.ruled_out
        return self.with_doubt(f"{support.sentence(finding, aside)} {rest}.{scope} {limit}".strip())

    def averaged_within(self, distance: str) -> tuple[str, str, list[str]]:
        """For `ruled_out`: what the effect is an average over, what it is for each of, and where else it may hide."""
        return f"Averaged over everyone within {distance}", "", []

    def size(self, where: str, effect: Array) -> str:
        """Draws of an effect on the predictor, as a ratio or in the outcome's unit."""
        family, verb = self.model.likelihood, "is" if self.support.found else "would be"
        if family.ratio:
            return f"{where}, the {family.ratio} {verb} {interval(np.exp(np.minimum(effect, 700)))}."
        return f"{where}, the difference in {self.model.design.outcome_name} {verb} {interval(effect)}."

    def already(self, near: Array) -> str:
        """A further sentence on draws of `near`, if its 95% interval excludes 0."""
        if 0.025 < np.mean(near > 0) < 0.975:
            return ""
        ratio = self.model.likelihood.ratio
        size = f"{ratio} {interval(np.exp(np.minimum(near, 700)))}" if ratio else f"difference {interval(near)}"
        return f" Near and far already differed before: {size}."
