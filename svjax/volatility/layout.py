"""The names of a model's parameters, and where each lies in `Params`."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from svjax.errors import InputError
from svjax.volatility.observation import own_domain
from svjax.volatility.params import DOMAINS, REAL_LINE, RESERVED, Params
from svjax.volatility.priors import Prior, is_fixed
from svjax.volatility.spec import Model
from svjax.volatility.special import library_of


def column_names(x: Any) -> tuple[str, ...]:
    """Return the names of a frame's columns or of a Series, or else x1, x2, ..."""
    if x is None:
        return ()
    if hasattr(x, "columns"):
        return tuple(map(str, x.columns))
    if getattr(x, "name", None) is not None:
        return (str(x.name),)
    return tuple(f"x{j + 1}" for j in range(np.shape(x)[1] if np.ndim(x) > 1 else 1))


@dataclass(frozen=True)
class Layout:
    """A model with the names of the regressors in its mean and in its log variance."""

    model: Model
    regressors: tuple[str, ...] = ()
    volatility_regressors: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        names = self.names
        for name in self.coefficient_names + self.volatility_names:
            if name in RESERVED or names.count(name) > 1:
                raise InputError(f"The regressor name {name!r} is already in use. Rename that column.")

    @property
    def coefficient_names(self) -> tuple[str, ...]:
        """The names of the mean's coefficients: the constant, the lags and then the regressors."""
        return self.model.mean_terms + self.regressors

    @property
    def volatility_names(self) -> tuple[str, ...]:
        """The names of the log variance's coefficients."""
        return tuple(f"vol_{name}" for name in self.volatility_regressors)

    @property
    def own_priors(self) -> dict[str, Prior]:
        """The prior of each parameter of a user's observation, by name. It is empty without an observation."""
        return {} if self.model.observation is None else self.model.observation.internals

    @property
    def own_names(self) -> tuple[str, ...]:
        """The names of the parameters of a user's observation."""
        return tuple(self.own_priors)

    @property
    def fixed_by_observation(self) -> dict[str, float]:
        """The values of the parameters of a user's observation whose prior is a number."""
        return {name: prior for name, prior in self.own_priors.items() if is_fixed(prior)}

    @property
    def built_in_names(self) -> tuple[str, ...]:
        """The names of the built-in parameters. A regressor called "skew", or an observation's "nu", is not one."""
        return tuple(name for name in self.model.parameters if name not in self.own_names)

    @property
    def names(self) -> tuple[str, ...]:
        """The names of all parameters, with the coefficients last."""
        return self.model.parameters + self.coefficient_names + self.volatility_names

    def domain(self, name: str) -> tuple[float, float]:
        """Return the open interval that a parameter lies in."""
        if self.model.observation is not None and name in self.own_names:
            return own_domain(self.model.observation, name)
        return DOMAINS.get(name, REAL_LINE)

    @property
    def vectors(self) -> dict[str, tuple[str, ...]]:
        """The names of the entries of each field of `Params` that is a vector."""
        return {"coefficients": self.coefficient_names, "volatility_coefficients": self.volatility_names}

    def params(self, values: Mapping[str, Any]) -> Params:
        """Gather named values, or arrays of them, as `Params`. An `intercept`, mu (1 - phi), may stand in for mu."""
        fields = {name: values[name] for name in (*self.built_in_names, "h0_sd") if name in values}
        if "intercept" in values and "mu" not in values:
            fields["mu"] = values["intercept"] / (1 - values["phi"])
        for field, names in self.vectors.items():
            if entries := [values[name] for name in names]:
                fields[field] = library_of(*entries).stack(entries, axis=-1)
        if self.model.observation is not None:
            fields["theta"] = {name: values[name] for name in self.own_names}
        return Params(**fields, in_mean=self.model.in_mean or "volatility", observation=self.model.observation)

    def values(self, fields: Mapping[str, Any], names: tuple[str, ...]) -> dict[str, Any]:
        """Return the named values from the `flat_fields` of `Params`. They may have leading axes."""

        def value(name: str) -> Any:
            for field, entries in self.vectors.items():
                if name in entries:
                    return fields[field][..., entries.index(name)]
            return fields["mu"] * (1 - fields["phi"]) if name == "intercept" else fields[name]

        return {name: value(name) for name in names}
