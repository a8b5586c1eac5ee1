"""Carry the chains of an earlier fit over to today's data.

A sampler targets the exact posterior from any start. What is carried over decides only how short the warm-up can be.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from svjax.core.draws import Draws
from svjax.core.settings import RunLength
from svjax.data.dataset import Dataset
from svjax.data.overlaps import rows_in_common
from svjax.runtime.protocol import Arrays

# The chains are a good start only if they have seen at least this share of today's dates.
_LEAST_KNOWN_SHARE = 0.5
# The number of a chain's earlier draws that its proposal is fitted to, and the fewest that the chain must have.
_RECALLED_DRAWS = 500
_FEWEST_RECALLED_DRAWS = 400


@dataclass(frozen=True)
class Continuation:
    """An earlier fit, as the start of a run on other data.

    Attributes:
        fitted: The draws of the earlier fit.
        rows: For each of today's dates [T] that has latent values, its place in the fit's paths, or -1 if it is new.
        shorten: A function that takes the length of a run from scratch and the short warm-up that continued chains
            need, and returns the length of this run.
    """

    fitted: Draws
    rows: np.ndarray
    shorten: Callable[[RunLength, int], RunLength]

    @classmethod
    def of(
        cls, fitted: Draws, dataset: Dataset, shorten: Callable[[RunLength, int], RunLength]
    ) -> "Continuation | None":
        """Return the continuation on these data, or None if the fit covers too few of their dates or isn't finite."""
        covered = next(iter(fitted.paths.values())).shape[-1]
        old = fitted.dataset.first(fitted.presample + covered)
        rows = np.maximum(rows_in_common(dataset.y, old.y)[fitted.presample :] - fitted.presample, -1)
        is_finite = all(np.isfinite(values).all() for values in fitted.draws.values())
        return cls(fitted, rows, shorten) if is_finite and np.mean(rows >= 0) >= _LEAST_KNOWN_SHARE else None

    def _places(self, length: int) -> np.ndarray:
        """Return, for each of `length` dates, the position in the fit's paths from which its starting value comes.

        Beyond either end the path is mirrored, because a flat extension would pull sigma towards zero.
        """
        known = np.flatnonzero(self.rows >= 0)
        inner = np.interp(np.arange(known[0], known[-1] + 1), known, self.rows[known]).round().astype(int)
        return np.pad(inner, (known[0], length - 1 - known[-1]), "reflect")

    def last_draw(self, chain: int, length: int) -> Arrays:
        """Return the parameters and the paths [..., length] of a chain's last draw that kept its paths, by name."""
        fitted, places = self.fitted, self._places(length)
        chain %= fitted.shape[0]
        parameters = {name: values[chain, :: fitted.path_stride][-1] for name, values in fitted.draws.items()}
        return parameters | {name: paths[chain, -1][..., places].astype(float) for name, paths in fitted.paths.items()}

    def many_draws(self, chain: int) -> Arrays | None:
        """Return evenly spaced draws [N, ...] of a chain's parameters by name, or None if it has too few."""
        chains, count = self.fitted.shape
        if count < _FEWEST_RECALLED_DRAWS:
            return None
        chosen = np.arange(_RECALLED_DRAWS) * count // _RECALLED_DRAWS
        return {name: values[chain % chains, chosen] for name, values in self.fitted.draws.items()}
