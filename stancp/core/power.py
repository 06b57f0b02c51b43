"""How often a study on these rows would find an effect of a given size and reach."""

from __future__ import annotations

from collections.abc import Mapping
from itertools import product
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .. import notices
from .._types import Array
from ..checks.patches import patches
from ..engines.base import one_thread
from ..errors import InputError
from ..inputs import arguments
from ..inputs.guards.lengths import length
from . import caveats
from .evidence import STRONG
from .progress import Progress
from .refit import Effort, Refit
from .scales import Normal
from .shapes import Alternatives
from .timing import Onset, Timing

if TYPE_CHECKING:
    from .source_model import SourceModel

_EFFORT = Effort(axis=(2, 4), nodes=27, shapes=48, particles=256)
_TOO_NOISY = 1.25  # the outcome's variance over the sets'
_ARGUMENTS = ("effect", "effect[Intercept]", "radius", "base_radius")
_NOTE = (
    "The share of simulated data sets in which the Bayes factor for an effect reaches 10. Each Bayes factor is by a "
    "nested Laplace approximation, not by sampling."
)


class Trial:
    """Data sets on the model's rows, and the Bayes factor that a fit to each would give.

    Attributes:
        values: the background's parameters by full name, as `parameters` or else the outcome with no source gives them.
    """

    def __init__(self, model: SourceModel[Any], parameters: Mapping[str, Any] | None, rng: np.random.Generator) -> None:
        refit = Refit(model, _EFFORT)
        self.model, self._refit = model, refit
        self._given, self._window = _read_parameters(model, parameters)
        guess = refit.scales.point({})
        centre, root = refit.null((guess, 0.5 * np.eye(len(guess)))).scales
        self._estimates, self.values = centre, refit.scales.values(centre)
        if model.terms:
            self.values |= dict(zip(model.params["beta"].names, refit.coefficients(centre).tolist(), strict=True))
        if model.family == "negative_binomial":
            self._settle_dispersion()
        self.values |= {name: value for name, value in self._given.items() if name in self.values}
        self._start: Normal = refit.scales.point(self.values), root
        shapes, modifiers = model.effect.prior_shapes(rng), model.effect.modifiers[0]
        self._with_effect = Alternatives(shapes, modifiers, model.timing, model.has_near)
        self._with_near = Alternatives(shapes, modifiers, Timing(), False) if model.has_near else None

    def _settle_dispersion(self) -> None:
        """The predictor is a logit, so the intercept moves with r to keep the mean."""
        model, estimate = self.model, self.values.get("dispersion", self.model.r_bounds[1])
        usual = estimate if model.continuous_dispersion else np.clip(round(estimate), *model.r_bounds)
        self.values["dispersion"] = float(self._given.get("dispersion", usual))
        for name, share in zip(model.params["beta"].names, model.intercept, strict=True):
            self.values[name] += float(share * np.log(estimate / self.values["dispersion"]))

    @property
    def parameters(self) -> dict[str, Any]:
        return self.values | self._given | self._window

    def outcome(self, effect: float, radius: float, seed: int) -> Array:
        """The same seed gives the same field and group effects, whatever the effect and radius."""
        model, rng, rows = self.model, np.random.default_rng(seed), self.model.rows()
        values = model.params.gather(dict.fromkeys(model.parameters, 0.0) | self.parameters)
        others = [term for name, term in model.predictor_terms.items() if name != model.effect.name]
        eta = np.sum([term.simulate(values, rows, rng)[0] for term in others], axis=0)
        active = model.timing.simulate(self._window, rows, rng)[0] if self._window else model.timing.typical
        modifiers, average = model.effect.modifiers
        size = (effect + (modifiers - average) @ np.ravel(values["effect"])) * active
        if model.has_near:
            size = size + modifiers @ np.ravel(values["near"])
        eta = eta + size * model.effect.supposed(radius, self._given, rng)
        return np.asarray(model.outcome_given(eta, values.get(model.likelihood.parameter, 1.0), rng), float)

    def log_bayes_factor(self, outcome: Array) -> float:
        model = self.model.with_outcome(outcome)
        refit, params = Refit(model, _EFFORT), model.params
        if self._with_near:
            null = refit.posterior(self._with_near, params.normal("near")[:2], self._start)
        else:
            null = refit.null(self._start)
        return refit.posterior(self._with_effect, _prior(model), null.scales).log_evidence - null.log_evidence

    def doubts(self) -> list[str]:
        """Noise that the user's own outcome has and the sets lack, even with the source's likeliest effect fitted."""
        model = self.model
        found: list[str] = []
        if "field" in model.predictor_terms:
            return found
        mode, space = self._refit.likeliest_mode(self._with_effect, _prior(model), self._estimates), model.space
        residuals = SimpleNamespace(score=mode.slope, weight=mode.weight)
        patchy = patches(space.embed(space.points(model.data)), residuals) if space else []
        if (inflation := max((one.inflation for one in patchy), default=1)) > _TOO_NOISY:
            found.append(
                f"The outcome clusters in space: totals over near rows vary {inflation:,.1f} times as much as in the "
                "simulated sets, so the power is overstated. Build the model with spatial=True."
            )
        variance = np.sum(mode.slope**2) / mode.weight.sum()
        error = np.sqrt(np.sum(mode.weight + 2 * mode.weight**2)) / mode.weight.sum()
        if model.family == "poisson" and variance > _TOO_NOISY + 3 * error:
            remedy = "Drop strata() for (1 | g), and build" if model.design.strata else "Build"
            found.append(
                f"The counts vary {variance:,.1f} times as much as in the simulated sets, so the power is overstated. "
                f"{remedy} the model with family='negative_binomial'."
            )
        return found


def _prior(model: SourceModel[Any]) -> tuple[Array, Array]:
    """The means and sds of the effects, and of any `near`."""
    return model.params.normal(*["effect", "near"][: 1 + model.has_near])[:2]


def _read_parameters(
    model: SourceModel[Any], parameters: Mapping[str, Any] | None
) -> tuple[dict[str, float], dict[str, Any]]:
    """Numbers by full name, and any `onset` and `end`."""
    if not isinstance(parameters, Mapping | None):
        raise InputError("parameters must be a dict by name, such as {'noise_var': 1}.")
    given = dict(parameters or {})
    for name in _ARGUMENTS:
        if name in given:
            raise InputError(f"Take {name!r} out of parameters: power(effect, radius) gives it.")
    window = {name: given.pop(name) for name in model.summed_out if name in given}
    if window and isinstance(onset := model.timing, Onset):
        if "onset" not in window:
            raise InputError("parameters has an 'end' but no 'onset'. Give both.")
        beyond = onset.position("onset", window["onset"]) + (onset.longest or len(onset.times))
        window.setdefault("end", onset.labels[min(beyond, len(onset.times)) - 1])
    source, sources = {}, len(model.effect.nearest())
    if sources > 1 and "candidate" in given:
        source["candidate"] = float(arguments.whole("candidate", given.pop("candidate"), 1, sources))
    numbers = model.expand(given)
    for name in ("noise_var", "dispersion", "steepness", "spatial_decay", "radius_decay"):
        if name in numbers:
            arguments.positive(name, numbers[name])
    return numbers | source, window


def table(
    model: SourceModel[Any],
    effect: Any,
    radius: Any,
    sets: int,
    seed: int | None,
    parameters: Mapping[str, Any] | None,
    progress: bool,
) -> pd.DataFrame:
    effects, radii = arguments.finite("effect", effect), arguments.finite("radius", radius)
    truths = list(product(effects, [arguments.positive("radius", float(one)) for one in radii]))
    if not model.likelihood.continuous and np.abs(effects).max() > 20:
        raise InputError(f"effect is on the {model.likelihood.scale} scale: for a ratio of 1.5, give np.log(1.5).")
    sets, rng = arguments.whole("sets", sets), np.random.default_rng(arguments.seed(seed))
    seeds, bar = rng.integers(2**32, size=sets), Progress("power", 1, arguments.flag("progress", progress))
    found: list[float] = []
    try:
        with one_thread():
            trial, report = Trial(model, parameters, rng), bar.reporter(sets * len(truths))
            for (size, reach), one in product(truths, seeds):
                found.append(trial.log_bayes_factor(trial.outcome(size, reach, one)))
                if report:
                    report(1, len(found))
    finally:
        bar.close()
    power = np.mean(np.reshape(found, (-1, sets)) >= STRONG, axis=1)
    result = pd.DataFrame(truths, columns=["effect", "radius"]).assign(power=power, **_errors(power, sets), sets=sets)
    result.attrs["parameters"] = trial.parameters
    note = _NOTE + (f" Radii are in {model.distance_unit}." if model.distance_unit else "")
    note += _on_the_window(model, trial)
    return caveats.warn(caveats.attach(result, note, trial.doubts() + _doubts(model, radii)))


def _errors(power: Array, sets: int) -> dict[str, Array]:
    """The Monte Carlo error, and Wilson's 95% interval, which has some width even at a power of 0 or 1."""
    variance, extra = power * (1 - power) / sets, 1.96**2 / sets
    centre, half = (power + extra / 2) / (1 + extra), 1.96 * np.sqrt(variance + extra / sets / 4) / (1 + extra)
    return {"mcse": np.sqrt(variance), "lower": (centre - half).clip(0, power), "upper": (centre + half).clip(power, 1)}


def _on_the_window(model: SourceModel[Any], trial: Trial) -> str:
    if not isinstance(onset := model.timing, Onset) or trial.parameters.keys() & {"onset", "end"}:
        return ""
    times = onset.when[onset.typical == 1]
    return f" The effect was there from {onset.name(times.min())} to {onset.name(times.max())}."


def _doubts(model: SourceModel[Any], radii: Array) -> list[str]:
    found, nearest = [str(note) for note in model.notes if isinstance(note, notices.Concern)], model.effect.nearest()
    for radius in radii:
        inside = np.asarray(model.effect.step_at(radius).exposures)
        if not np.any(inside != inside[:, :1]):
            given, least = (length(one, model.distance_unit) for one in (radius, nearest.min()))
            found.append(
                f"A radius of {given} holds {'every row' if inside.any() else 'no row'}, which leaves little or "
                f"nothing to compare. The nearest row is {least} away. Check the radius's unit."
            )
    return found
