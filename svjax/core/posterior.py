"""What the posterior of every model has: its draws, their tables, and the update by new observations."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from svjax.core.display import plots
from svjax.core.display.canvas import Canvas
from svjax.core.display.report import describe_chains
from svjax.core.draws import Draws, by_name
from svjax.core.fit import Fit, Plots
from svjax.core.levels import band
from svjax.core.storage.inference_data import for_arviz
from svjax.data.containers import Numbers
from svjax.errors import Caveat, ConvergenceWarning, announce, has_converged
from svjax.messages import counted
from svjax.runtime import diagnostics
from svjax.runtime.progress import waiting

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_TRACES = 6
_THINNED_OUT = "Only about "
# How the warning that few draws survive an update begins, here and in saved files.
_THINNED_OUT_OPENINGS = (_THINNED_OUT, "After the update: ")


def mean_of(draws: np.ndarray) -> np.ndarray:
    """Return the means of draws [chains, draws, ...]. A fixed parameter's mean is its value to the last digit."""
    # Each parameter is summed as a row of its own. Else the last digit would depend on which others lie beside it.
    deviations = np.ascontiguousarray(np.moveaxis((draws - draws[0, 0]).reshape(-1, *draws.shape[2:]), 0, -1))
    return draws[0, 0] + deviations.mean(axis=-1)


def summarise_draws(quantities: Iterable[tuple[list[str], np.ndarray]], level: float) -> pd.DataFrame:
    """Return a row for each quantity with its moments, its central interval of this level, and its diagnostics."""
    probabilities, tables = band(level), []
    checks = diagnostics.mcse, diagnostics.ess_bulk, diagnostics.ess_tail, diagnostics.r_hat
    with waiting("Summarising the draws"):
        for names, draws in quantities:
            pooled = np.ascontiguousarray(draws.reshape(-1, len(names)).T)
            # Measured from its first draw, a fixed parameter has no spread at all.
            sd = (pooled - pooled[:, :1]).std(axis=1, ddof=int(pooled.shape[1] > 1))
            table = {"mean": mean_of(draws), "sd": sd}
            table |= zip(probabilities, np.quantile(pooled, list(probabilities.values()), axis=1), strict=True)
            tables.append(pd.DataFrame(table | {check.__name__: check(draws) for check in checks}, names))
    return pd.concat(tables)


@dataclass(frozen=True, eq=False, repr=False)
class SampledFit(Fit):
    """Draws from the posterior of any model."""

    internals: Draws

    @property
    def priors(self) -> Any:
        """The priors."""
        return self.internals.priors

    @property
    def draws(self) -> dict[str, np.ndarray]:
        """Each parameter's draws [chains, draws, ...], with any series in the order of the columns."""
        return self.internals.draws

    @property
    def paths(self) -> Any:
        """The draws [chains, kept, ..., dates] of each latent path by name, in single precision."""
        return self.internals.paths

    @property
    def path_stride(self) -> int:
        """The paths belong to `draws[name][:, ::path_stride]`. With `keep_paths=True` the stride is 1."""
        return self.internals.path_stride

    @property
    def stats(self) -> dict[str, np.ndarray]:
        """The sampler's own figures, such as acceptance rates, each [chains, draws]."""
        return self.internals.stats

    @property
    def params(self) -> pd.Series:
        """The posterior means, under names such as "phi" or "phi[USD]"."""
        parts = [pd.Series(mean_of(draws), names) for names, draws in map(self.internals.named, self.draws)]
        return pd.concat(parts).rename("mean")

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """Return a row for each number of each parameter, with its mean, sd, median, interval and diagnostics.

        `mcse` is the Monte Carlo error of the mean. A fixed parameter has no diagnostics.

        Args:
            level: The probability of the central interval.
        """
        return summarise_draws(map(self.internals.named, self.draws), level)

    def diagnostics(self, level: float = 0.95) -> pd.DataFrame:
        """Return the columns of `summary` for the quantities that `converged` is judged on."""
        return summarise_draws(self.internals.identified(), level)

    def update(self, y: Any, *, x: Numbers | None = None, volatility_x: Numbers | None = None) -> Self:
        """Return a new posterior that has also seen the observations y, by reweighting the draws without a refit.

        It warns when so few draws survive that a refit is due.

        Args:
            y: The values, or for several series the rows, that follow the fitted ones.
            x, volatility_x: The regressors on those dates, if the fit has any.
        """
        old = self.internals
        dataset = old.dataset.extended(y, x, volatility_x)
        about_data = dataset.continuation_caveats(len(old.dataset.y))
        announce(about_data)
        later, survivors = old.updated(dataset, self.seed)
        doubts = []
        if survivors < old.fewest_survivors:
            whole = "table" if dataset.several_series else "series"
            message = f"{_THINNED_OUT}{survivors:.0f} draws survive the new observations. Fit the whole {whole} again."
            doubts.append(Caveat(ConvergenceWarning, message))
        announce(doubts)
        # Each update speaks for all the dates since the fit, so its words replace those of the one before.
        earlier = [caveat for caveat in old.caveats if not caveat.message.startswith(_THINNED_OUT_OPENINGS)]
        caveats = (*earlier, *about_data, *doubts)
        note = f"Reweighted for {counted(dataset.added, 'new observation')}; about {survivors:,.0f} draws survive."
        notes = (*(self.notes[:-1] if old.dataset.added else self.notes), note)
        return replace(self, internals=replace(later, caveats=caveats), converged=has_converged(caveats), notes=notes)

    def to_arviz(self, *, paths: bool = False) -> Any:
        """Return the draws with named dimensions, as an `xarray.DataTree` or under ArviZ 0.x an `InferenceData`.

        The groups are posterior, sample_stats, latent (the paths), observed_data and any constant_data.

        Args:
            paths: Put the paths in the posterior group, and keep only the draws that have them.
        """
        return for_arviz(self.internals.arviz_groups(paths))

    def _plot_traces(self, ax: Canvas) -> "Figure":
        """Draw the traces of the quantities that mix most slowly."""
        slowest = self.diagnostics()["ess_bulk"].sort_values().index[:_MOST_TRACES]
        draws = by_name(self.internals.identified())
        return plots.traces({name: draws[name] for name in slowest}, ax)

    def _plots(self) -> Plots:
        return super()._plots() | {"traces": self._plot_traces}

    def _convergence_in_words(self) -> str:
        return describe_chains(self.diagnostics().dropna(), self.converged, updated=self.internals.dataset.added > 0)

    def _describe_method(self) -> list[str]:
        chains, draws = self.internals.shape
        verdict = "converged" if self.converged else "not converged"
        return [f"Posterior by {self.method}: {chains} x {draws:,} draws, {verdict}; 95% intervals"]
