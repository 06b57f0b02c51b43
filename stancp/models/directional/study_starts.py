"""Directional's search and starts in its study program: with a background, or with a faint effect."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from ..._types import Array, Init, StanData
from ...core.background import SCALES
from ...core.no_effect import normal_near_prior
from ...core.starts import Starts
from ...engines.embedded import can_search
from ...numerics.laplace import cholesky
from ...numerics.search import optimise
from ...priors import within
from . import circle
from .sectors import best_sector
from .starts import REAL_MASS, Mode, Search

_MAP_SOFTNESS, _LEAST_MAP_SOFTNESS = 0.2, 0.05  # a soft map is smooth for NUTS, and a sharp one is closer
_HELD = ("radius_var", "radius_decay", "noise_var", "dial", *SCALES)  # the joint mode would have no variance at all
_LEAST_ACCEPTANCE = 1e-4  # low, since NUTS needs hundreds of steps for a free boundary
_BEYOND = 1.4  # times the greatest distance: a radius with every row well inside
_CLEAR = (14, 22)  # gains in log density. With no effect, the best boundary gains about 10 by chance.


class StudySearch(Search):
    """The coefficients and the background follow the boundary in the program, so only the boundary is searched for."""

    def _data_at(self, radius: Array | float) -> StanData:
        model, nothing = self.model, np.zeros(len(self.model.knots))
        exposed = model.effect.exposed_at(radius)
        data = model.regression_data() | model.background.stan_data(lambda: exposed)
        data |= model.background.exposure_map(exposed) | {"map_softness": _MAP_SOFTNESS}
        data["map_log_odds"] = np.zeros(len(model.y))
        return data | {"F": 0, "parts": [], "knot_seen": nothing, "knot_precision": nothing}

    def _factor(self, start: Init) -> Array:
        """Of eta's covariance at the knots."""
        arcs = circle.arcs(self.model.knots, self.model.knots)
        return cholesky(start["radius_var"] * np.exp(-start["radius_decay"] * arcs))

    def _plume(self, least_circle: Init) -> Init:
        """The best sector, under a variance and a decay that allow so rough a boundary."""
        priors = self.model.params.priors
        start = least_circle | {name: within(priors[name], 1.0) for name in ("radius_var", "radius_decay")}
        eta = np.log(best_sector(self.model, self._sizes) / self.model.distance_scale / start["scaled_base"])
        return start | {"knot_x": np.linalg.solve(self._factor(start), eta)}

    @cached_property
    def _modes(self) -> list[Mode]:
        """Optimises from circles of many sizes, and from a plume, while the edge sharpens. The best comes first."""
        model, sizes = self.model, self._sizes
        circles = [self.fit_within(size) for size in sizes]
        best = int(np.argmax([blocks.best.log_evidence for blocks in circles]))
        starts = [self._circle(size, circles[best], np.random.default_rng(0)) for size in sizes]
        if not can_search():
            return [Mode(0, starts[best], np.empty(0))]
        data = self._data_at(sizes[best])
        found: list[tuple[float, Array]] = []
        starts = [start | {"knot_x": np.zeros(len(model.knots))} for start in starts] + [self._plume(starts[0])]
        for start in starts:
            start |= {name: np.zeros(np.size(start[name])) for name in ("z", "group_x", "place_x")}
        values = [{name: value for name, value in start.items() if name != "knot_value"} for start in starts]
        for softness in self._softnesses:
            density = model.density(data | {"softness": softness})
            names = np.array(density.names)
            width = np.select([np.isin(names, _HELD), names == "scaled_base", names == "knot_x"], [0, 0.05, 0.3], 1)
            if not found:
                found = [(0.0, density.unconstrain(one)) for one in values]
            found = [optimise(density, point, width, 60, 0.02) for _, point in found]

        modes: list[Mode] = []
        for log_density, point in sorted(found, key=lambda mode: -mode[0]):
            if not modes or log_density > modes[0].log_density - REAL_MASS:
                at = density.constrain(point)
                at["knot_value"] = np.log(at["scaled_base"]) + self._factor(at) @ at["knot_x"]
                modes.append(Mode(log_density, at, np.empty(0)))
        everyone = _BEYOND * model.distance.max()
        with_an_edge = self.fit_within(self._radii(modes[0])).best.log_evidence
        if self.fit_within(everyone).best.log_evidence > with_an_edge + REAL_MASS:
            return [Mode(0, self._circle(everyone, circles[best], np.random.default_rng(0)), np.empty(0))]
        return modes

    @property
    def _clarity(self) -> float:
        """From 0 if the best boundary may be chance, to 1 if it is clear."""
        roughness = 0.5 * np.sum(np.square(self._modes[0].values.get("knot_x", 0)))
        return float(np.interp(self._gain - roughness, _CLEAR, [0, 1]))

    @property
    def _is_near_prior(self) -> bool:
        return self.model.is_faint and not self._clarity

    @cached_property
    def _knot_precision(self) -> Array:
        """Of what the data say of log R at each knot. An edge is placed to within a few of the rows near it."""
        model, radii = self.model, self._radii(self._modes[0])
        knots, mode = model.knots, model.background.mode(model.effect.exposed_at(radii))
        shift = mode.fit.mean[-1] * model.shape(0.8 * radii, radii)
        information = np.minimum(0.5 * shift**2 * mode.weight, 1) * (np.abs(model.distance / radii - 1) < 0.25)
        nearness = np.exp(-0.5 * (circle.arcs(knots, model.angle) * len(knots) / (2 * np.pi)) ** 2)
        per_unit = nearness @ (information / (nearness.sum(axis=0) + 1e-300)) / 0.5
        precision = 4 * per_unit if model.kernel == "spherical" else (1.5 * per_unit) ** 2
        return np.asarray(np.minimum(precision, 0.02**-2) * self._clarity)

    @property
    def _log_odds(self) -> Array:
        """What each row's outcome says of its being inside, at a clear boundary.

        With little noise it settles that, and a field that followed the boundary's prior would be far from the data.
        """
        model, radii = self.model, self._radii(self._modes[0])
        mode = model.background.mode(model.effect.exposed_at(radii))
        shift, side = mode.fit.mean[-1] * model.shape(model.distance, radii), np.sign(radii - model.distance)
        return np.asarray(self._clarity * (shift * mode.slope + 0.5 * side * shift**2 * mode.weight).clip(-50, 50))

    def build_data(self) -> StanData:
        best = self._modes[0]
        centring = {"knot_seen": best.values["knot_value"], "knot_precision": self._knot_precision}
        centring["map_log_odds"] = self._log_odds
        if self._is_near_prior:
            centring["map_softness"] = _LEAST_MAP_SOFTNESS
        return self._data_at(self._radii(best)) | centring

    def _knot_x(self, start: Init, log_radii: Array) -> Array:
        """The inverse of precondition() in stan/functions/preconditioner.stan."""
        factor, root, log_base = self._factor(start), np.sqrt(self._knot_precision), np.log(start["scaled_base"])
        loading, identity = factor.T * root, np.eye(len(root))
        lower = np.linalg.cholesky(loading.T @ loading + identity)
        spread = loading @ np.linalg.inv(lower).T
        mean = spread @ np.linalg.solve(lower, root * (self._modes[0].values["knot_value"] - log_base))
        slope = identity - spread @ np.linalg.solve(lower + identity, loading.T)
        return np.linalg.solve(slope, np.linalg.solve(factor, log_radii - log_base) - mean)

    def starts(self, chains: int, rng: np.random.Generator) -> Starts:
        model, inits = self.model, []
        for chain in range(chains):
            mode, start = self._modes[chain % len(self._modes)], model.start(rng)
            start["scaled_base"] = within(model.params.priors["base_radius"], float(mode.values["scaled_base"]), 0, 1)
            start["radius_var"] = model.params.near("radius_var", float(mode.values["radius_var"]), rng)
            start["radius_decay"] = model.params.near("radius_decay", float(mode.values["radius_decay"]), rng)
            start["knot_x"] = rng.normal(self._knot_x(start, mode.values["knot_value"]), 0.2)
            if chain % 2 and not self._clarity:  # most of the posterior may then lie elsewhere
                size = rng.choice(self._sizes) / model.distance_scale
                start["scaled_base"] = within(model.params.priors["base_radius"], size, 0, 1)
                start["knot_x"] = rng.normal(size=len(model.knots))
            inits.append(start)
        starts = model.with_background_metric(inits, scaled_base=0.2, radius_var=0.3, radius_decay=0.3, knot_x=0.5)
        if not self._is_near_prior:
            return starts
        priors = model.params.priors
        scalars = {name: (priors[name], np.inf) for name in ("radius_var", "radius_decay")}
        scalars["scaled_base"] = priors["base_radius"], 1
        return replace(starts, near_prior=partial(normal_near_prior, model, inits[0], scalars, _LEAST_ACCEPTANCE))

    def place(self, start: Init, values: dict[str, float]) -> None:
        if "base_radius" in values:
            start["scaled_base"] = values.pop("base_radius") / self.model.distance_scale
            start["knot_x"] = self._knot_x(start, np.full(len(self.model.knots), np.log(start["scaled_base"])))
