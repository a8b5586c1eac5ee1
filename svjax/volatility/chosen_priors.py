"""The prior of each parameter of one model: the user's, or a default on the data's scale."""

from collections.abc import Mapping

import numpy as np

from svjax.errors import InputError
from svjax.messages import Option
from svjax.volatility.data import Data
from svjax.volatility.joint_normal import JointNormal
from svjax.volatility.layout import Layout
from svjax.volatility.priors import DEFAULT_SKEW, Prior, Priors, is_fixed, normal
from svjax.volatility.spec import lacking

_COEFFICIENT_WIDTH, _VOLATILITY_WIDTH, _PREMIUM_WIDTH = 100.0, 2.5, 10.0


def _by_name(prior: Prior, names: tuple[str, ...]) -> dict[str, Prior]:
    if isinstance(prior, JointNormal):
        if len(prior.mean) != len(names):
            terms = f"the mean has {len(names)}: {', '.join(names)}" if names else "the model has no mean"
            raise InputError(f"The coefficients' joint prior has {len(prior.mean)} entries, but {terms}.")
        return dict(zip(names, prior.marginals(), strict=True))
    return dict(prior) if isinstance(prior, Mapping) else {} if prior is None else dict.fromkeys(names, prior)


def _given_coefficients(layout: Layout, priors: Priors) -> dict[str, Prior]:
    mean, volatility = layout.coefficient_names, layout.volatility_names
    given = _by_name(priors.internals.get("coefficients"), mean)
    for name, prior in _by_name(priors.internals.get("volatility_coefficients"), volatility).items():
        given[name if name in volatility or name not in layout.volatility_regressors else f"vol_{name}"] = prior
    if unknown := [name for name in given if name not in mean + volatility]:
        known = (
            f"The coefficients are {', '.join(mean + volatility)}." if mean + volatility else "The model has no mean."
        )
        raise InputError(f"There is a prior for the coefficient {unknown[0]!r}, but no such term. {known}")
    return given


def _default_sds(layout: Layout, data: Data) -> dict[str, float]:
    """The standard deviations of the default priors that scale with the data."""
    observed = ~np.isnan(data.y)
    size = np.sqrt(np.mean(np.asarray(data.y)[observed] ** 2))
    found = {"premium": _PREMIUM_WIDTH / size} if layout.model.in_mean == "variance" else {}
    if data.x is not None:
        x = np.asarray(data.x)[observed]
        varies = np.ptp(x, axis=0) > 0
        spread = np.where(varies, x.std(axis=0), np.abs(x[0]))
        # A constant must be able to offset regressors whose means are far from zero.
        offset = 1 + np.sum(np.abs(x.mean(axis=0))[varies] / spread[varies])
        sd = _COEFFICIENT_WIDTH * size / spread * np.where(varies, 1, offset)
        found |= zip(layout.coefficient_names, sd, strict=True)
    if data.w is not None:
        found |= zip(layout.volatility_names, _VOLATILITY_WIDTH / np.asarray(data.w)[observed].std(axis=0), strict=True)
    return found


def chosen_priors(layout: Layout, priors: Priors, data: Data | None) -> dict[str, Prior]:
    """The prior of each parameter, in order. Under a joint prior, each coefficient has its marginal one here."""
    if not isinstance(priors, Priors):
        raise InputError(Option("priors"), f" must be an svjax.Priors, such as Priors.ksc(), not {priors!r}.")
    model, given = layout.model, priors.internals
    built_in = ["intercept" if name == "mu" and "mu" not in given else name for name in layout.built_in_names]
    for name, prior in given.items():
        if name not in built_in and not name.endswith("coefficients") and is_fixed(prior):
            raise lacking("priors fixes", name, layout.built_in_names)
    given = (
        {"skew": DEFAULT_SKEW}
        | ({} if model.in_mean == "variance" else {"premium": normal(0.0, _PREMIUM_WIDTH)})
        | given
    )
    chosen = {name: given.get(name) for name in built_in}
    chosen |= {} if model.observation is None else model.observation.internals
    chosen |= dict.fromkeys(layout.coefficient_names + layout.volatility_names) | _given_coefficients(layout, priors)
    if left := [name for name, prior in chosen.items() if prior is None]:
        if data is None or data.y is None:
            raise InputError(f"The default prior of {left[0]} scales with the data. Pass the series as y, or a prior.")
        sds = _default_sds(layout, data)
        chosen |= {name: normal(0.0, float(sds[name])) for name in left}
    return chosen
