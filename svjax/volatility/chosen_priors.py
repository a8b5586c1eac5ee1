"""The prior of each parameter of one model: the user's, or a default on the data's scale."""

from collections.abc import Mapping

import numpy as np

from svjax.errors import InputError
from svjax.messages import Option
from svjax.volatility.data import Data
from svjax.volatility.joint_normal import JointNormal
from svjax.volatility.layout import Layout
from svjax.volatility.prior_numbers import is_traced
from svjax.volatility.priors import DEFAULT_SKEW, Prior, Priors, is_fixed, normal
from svjax.volatility.spec import lacking

# The standard deviations of the default priors, before they are put on the data's scale.
_COEFFICIENT_SD = 100.0
_VOLATILITY_COEFFICIENT_SD = 2.5
_PREMIUM_SD = 10.0


def _by_name(prior: Prior, names: tuple[str, ...]) -> dict[str, Prior]:
    """Return the prior of each coefficient by name, from one prior for all, a mapping, or a joint normal."""
    if prior is None:
        return {}
    if isinstance(prior, Mapping):
        return dict(prior)
    if not isinstance(prior, JointNormal):
        return dict.fromkeys(names, prior)
    if len(prior.mean) != len(names):
        terms = f"the mean has {len(names)}: {', '.join(names)}" if names else "the model has no mean"
        raise InputError(f"The coefficients' joint prior has {len(prior.mean)} entries, but {terms}.")
    return dict(zip(names, prior.marginals(), strict=True))


def _given_coefficients(layout: Layout, priors: Priors) -> dict[str, Prior]:
    """Return the priors that the user gave for the coefficients of the mean and of the log variance, by name."""
    given = _by_name(priors.internals.get("coefficients"), layout.coefficient_names)
    for name, prior in _by_name(priors.internals.get("volatility_coefficients"), layout.volatility_names).items():
        # A coefficient of the log variance may also go by its regressor's name.
        is_regressor = name in layout.volatility_regressors and name not in layout.volatility_names
        given[f"vol_{name}" if is_regressor else name] = prior
    names = layout.coefficient_names + layout.volatility_names
    if unknown := [name for name in given if name not in names]:
        known = f"The coefficients are {', '.join(names)}." if names else "The model has no mean."
        raise InputError(f"There is a prior for the coefficient {unknown[0]!r}, but no such term. {known}")
    return given


def _default_sds(layout: Layout, data: Data) -> dict[str, float]:
    """Return the standard deviations of the default priors that scale with the data."""
    observed = ~np.isnan(data.y)
    size = np.sqrt(np.mean(np.asarray(data.y)[observed] ** 2))
    found = {}
    if layout.model.in_mean == "variance":
        found["premium"] = _PREMIUM_SD / size
    if data.x is not None:
        x = np.asarray(data.x)[observed]
        varies = np.ptp(x, axis=0) > 0
        spread = np.where(varies, x.std(axis=0), np.abs(x[0]))
        # A constant must be able to offset regressors whose means are far from zero.
        offset = 1 + np.sum(np.abs(x.mean(axis=0))[varies] / spread[varies])
        sds = _COEFFICIENT_SD * size / spread * np.where(varies, 1, offset)
        found.update(zip(layout.coefficient_names, sds, strict=True))
    if data.w is not None:
        sds = _VOLATILITY_COEFFICIENT_SD / np.asarray(data.w)[observed].std(axis=0)
        found.update(zip(layout.volatility_names, sds, strict=True))
    return found


def chosen_priors(layout: Layout, priors: Priors, data: Data | None) -> dict[str, Prior]:
    """Return the prior of each parameter by name, in the model's order.

    Under a joint prior, each coefficient has its marginal one here. The data are needed only by defaults that scale
    with them.
    """
    if not isinstance(priors, Priors):
        raise InputError(Option("priors"), f" must be an svjax.Priors, such as Priors.ksc(), not {priors!r}.")
    given = priors.internals
    built_in = ["intercept" if name == "mu" and "mu" not in given else name for name in layout.built_in_names]
    for name, prior in given.items():
        if name not in built_in and not name.endswith("coefficients") and is_fixed(prior):
            raise lacking("priors fixes", name, layout.built_in_names)

    defaults = {"skew": DEFAULT_SKEW}
    if layout.model.in_mean != "variance":  # The premium of a volatility has no units.
        defaults["premium"] = normal(0.0, _PREMIUM_SD)
    chosen = {name: given.get(name, defaults.get(name)) for name in built_in}
    chosen |= layout.own_priors
    chosen |= dict.fromkeys(layout.coefficient_names + layout.volatility_names)
    chosen |= _given_coefficients(layout, priors)

    if left := [name for name, prior in chosen.items() if prior is None]:
        if data is None or data.y is None:
            raise InputError(f"The default prior of {left[0]} scales with the data. Pass the series as y, or a prior.")
        if is_traced(data):
            raise InputError(f"The default prior of {left[0]} scales with the data, which are traced. Give a prior.")
        sds = _default_sds(layout, data)
        chosen |= {name: normal(0.0, float(sds[name])) for name in left}
    return chosen
