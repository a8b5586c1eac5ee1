"""A checked series for a `Model`, with the design matrices of its mean and of its log variance."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from svjax.data.series import SingleSeries
from svjax.volatility import Model, Params
from svjax.volatility.data import Data, design_matrix, padded, with_design
from svjax.volatility.layout import Layout, column_names


@dataclass(frozen=True, eq=False)
class Observations(SingleSeries):
    """A checked series with the arrays that the kernels of a `Model` take."""

    model: Model

    @cached_property
    def data(self) -> Data:
        """The values and the design matrices. A date that lacks a regressor or a lag counts as missing."""
        return with_design(self.model, self.values, self.x, self.volatility_design)

    @cached_property
    def padded(self) -> Data:
        """The `data` with missing values at the end, up to one of the few lengths that programs are compiled for."""
        return padded(self.data, self.padded_length)

    @cached_property
    def layout(self) -> Layout:
        """The names of the model's parameters with these regressors."""
        return Layout(self.model, column_names(self.x), column_names(self.volatility_design))

    @cached_property
    def design(self) -> np.ndarray:
        """The terms [T, K] of the mean, with NaN where one is missing. Without a mean K is zero."""
        if not self.layout.coefficient_names:
            return np.zeros((len(self.y), 0))
        return design_matrix(self.model, self.values, self.x)

    @property
    def count(self) -> int:
        return int(np.sum(~np.isnan(self.data.y)))

    @property
    def has_units(self) -> bool:
        return self.model.observation is None

    def row(self, position: int) -> Data:
        """Return the data of one date, with NaN for a regressor that is missing."""
        w = self.volatility_design
        return Data(self.data.y[position], self.design[position], None if w is None else w.to_numpy()[position])

    def shift(self, params: Params) -> np.ndarray:
        """Return what the regressors add to the log variance [..., T], for parameters with any leading axes."""
        return np.zeros(len(self.y)) if self.w is None else params.volatility_coefficients @ self.data.w.T
