"""The base class of every model's posterior: its draws, their summaries, and its update by new observations."""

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
from svjax.core.refits import refitted, todays_data
from svjax.core.storage.inference_data import for_arviz
from svjax.core.trust import UntrustedFilter
from svjax.data.containers import Numbers
from svjax.data.dataset import Dataset
from svjax.data.revisions import late_values
from svjax.errors import (
    Caveat,
    ConvergenceWarning,
    InputError,
    announce,
    has_converged,
    message_of,
    note,
    require_choice,
)
from svjax.messages import counted
from svjax.runtime import diagnostics
from svjax.runtime.progress import waiting

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_TRACES = 6
_UNTRUSTED = "The update can't be trusted"
# The opening words of an earlier update's warnings, including the wordings that older saved files hold.
_UNTRUSTED_OPENINGS = (_UNTRUSTED, "Only about ", "After the update: ")


def mean_of(draws: np.ndarray) -> np.ndarray:
    """Return the means of draws [chains, draws, ...]. A fixed parameter's mean is its value to the last digit."""
    # Each parameter is summed as a contiguous row, so that its last digit doesn't depend on the other parameters.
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
        """The priors of the fit, as the `Priors`, `FactorPriors` or `VARPriors` that go with its model."""
        return self.internals.priors

    @property
    def draws(self) -> dict[str, np.ndarray]:
        """A dictionary with each parameter's draws [chains, draws, ...].

        Any axis of series follows the data's columns.
        """
        return self.internals.draws

    @property
    def paths(self) -> Any:
        """A dictionary with the draws [chains, kept, ..., dates] of each latent path, in single precision."""
        return self.internals.paths

    @property
    def path_stride(self) -> int:
        """The spacing of the draws that kept their latent paths, which is 1 with `keep_paths=True`.

        The paths belong to the draws `draws[name][:, ::path_stride]`.
        """
        return self.internals.path_stride

    @property
    def stats(self) -> dict[str, np.ndarray]:
        """A dictionary with the sampler's statistics, such as acceptance rates, each as an array [chains, draws]."""
        return self.internals.stats

    @property
    def params(self) -> pd.Series:
        """A Series of the parameters' posterior means, under names such as "phi" or "phi[USD]"."""
        parts = [pd.Series(mean_of(draws), names) for names, draws in map(self.internals.named, self.draws)]
        return pd.concat(parts).rename("mean")

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """Summarise the posterior of each parameter, with the diagnostics of its draws.

        Args:
            level: The probability of the central interval, by default 0.95.

        Returns:
            A frame with a row for each scalar parameter, such as "phi" or "phi[USD]". The columns are `mean`, `sd`,
            `median`, the interval's `lower` and `upper` ends, the mean's Monte Carlo standard error `mcse`, the
            effective sample sizes `ess_bulk` and `ess_tail`, and `r_hat`. A fixed parameter has NaN for the last four.
        """
        return summarise_draws(map(self.internals.named, self.draws), level)

    def diagnostics(self, level: float = 0.95) -> pd.DataFrame:
        """Summarise the quantities on which `converged` is judged.

        For several series these include variances and correlations, which don't depend on how the model's parts are
        ordered or signed.

        Args:
            level: The probability of the central interval, by default 0.95.

        Returns:
            A frame with a row for each quantity, and the columns of `summary()`.
        """
        return summarise_draws(self.internals.identified(), level)

    def update(
        self, y: Any, *, x: Numbers | None = None, volatility_x: Numbers | None = None, refit: bool = True
    ) -> Self:
        """Return a new posterior that has also seen the new observations y.

        A particle filter takes in the new dates and reweights the draws, which is quick. When the filter can't be
        trusted, as after a crash or after many dates, the update calls `refit` and says so. It also refits when dated
        values fill a gap in the fitted data.

        Args:
            y: The values [n] that follow the fitted ones, or for several series the rows [n, m]. They must have the
                units of the fitted data.
            x: The regressors [n, K] of the mean on those dates, if the fit has any.
            volatility_x: The regressors [n, J] of the log variance on those dates, if the fit has any.
            refit: Whether the update may refit, as it may by default. With False it only filters, and warns where it
                would have refitted.

        Returns:
            A posterior of the same class. This one is unchanged.

        Examples:
            >>> import svjax
            >>> y = svjax.simulate(1000, {"mu": -1.0, "phi": 0.95, "sigma": 0.3})["y"]
            >>> svjax.sample(y).update([0.4, -0.7]).n_obs
            1002
        """
        old = self.internals
        require_choice("refit", refit, (False, True))
        if refit and (revision := late_values(old.dataset, y, x, volatility_x)):
            return self._refit_because(f"y {revision.describe()}", *revision.whole(old.dataset))
        dataset = old.dataset.extended(y, x, volatility_x)
        try:
            return self._filtered(dataset, strict=refit)
        except UntrustedFilter as doubt:
            reason = str(doubt)
        try:
            return self._refit_because(reason, dataset.y, dataset.x, dataset.w)
        except InputError as problem:  # A prior may not have been saved. A doubtful update is better than none.
            note("The refit failed. ", message_of(problem))
        return self._filtered(dataset, strict=False)

    def _filtered(self, dataset: Dataset, strict: bool) -> Self:
        """Return the posterior on data that extend its own, by filtering. If `strict`, a doubt ends the attempt."""
        old = self.internals
        later, filtered = old.updated(dataset, self.seed, strict)
        about_data = dataset.continuation_caveats(len(old.dataset.y))
        doubts = []
        if filtered.doubt:
            whole = "table" if dataset.several_series else "series"
            message = f"{_UNTRUSTED}: {filtered.doubt}. Fit the whole {whole} again, as refit does."
            doubts.append(Caveat(ConvergenceWarning, message))
        announce([*about_data, *doubts])
        # Each update filters all the dates since the fit, so its warning and note replace the previous update's.
        earlier = [caveat for caveat in old.caveats if not caveat.message.startswith(_UNTRUSTED_OPENINGS)]
        caveats = (*earlier, *about_data, *doubts)
        added = counted(dataset.added, "new observation")
        summary = f"Reweighted for {added}; about {filtered.survivors:,.0f} draws survive."
        notes = (*(self.notes[:-1] if old.dataset.added else self.notes), summary)
        return replace(self, internals=replace(later, caveats=caveats), converged=has_converged(caveats), notes=notes)

    def _refit_because(self, reason: str, y: Any, x: Any, volatility_x: Any) -> Self:
        """Return the refit that takes the place of an update, with a note that gives the reason."""
        note(f"Refitting, because {reason}.")
        result = self.refit(y, x=x, volatility_x=volatility_x)
        return replace(result, notes=(*result.notes, f"Refitted, because {reason}."))

    def refit(
        self,
        y: Any,
        *,
        x: Numbers | None = None,
        volatility_x: Numbers | None = None,
        draws: int | None = None,
        warmup: int | None = None,
        seed: int | None = None,
        progress: bool | None = None,
    ) -> Self:
        """Return the exact posterior of the same model and priors on today's whole data, by continuing the chains.

        The chains need only a short warm-up. They stop after half the sweeps of a fresh fit if they have converged by
        then, and otherwise as soon as they have.

        Args:
            y: The whole series [T] or table [T, m]. Compared with the fitted data it may be longer, rolled on, revised,
                or have its gaps filled. Series are matched by name, and keep the order that they have in this fit.
            x: The regressors [T, K] of the mean on all those dates, if the fit has any.
            volatility_x: The regressors [T, J] of the log variance on all those dates, if the fit has any.
            draws: The number of draws from each chain. By default the rule above decides it.
            warmup: The number of sweeps that tune each chain and are discarded. The default is short, and suits
                the method.
            seed: The seed of the random numbers. By default it is this fit's seed.
            progress: Whether to show a progress bar. By default it shows in a terminal or a notebook.

        Returns:
            A posterior of the same class. This one is unchanged.

        Examples:
            >>> import svjax
            >>> y = svjax.simulate(1000, {"mu": -1.0, "phi": 0.95, "sigma": 0.3})["y"]
            >>> revised = y.copy()
            >>> revised.iloc[-1] = 0.5
            >>> float(svjax.sample(y).refit(revised).y.iloc[-1])
            0.5
        """
        dataset, caveats = todays_data(self.internals.dataset, y, x, volatility_x)
        announce(caveats)
        return refitted(self, dataset, caveats, draws, warmup, seed, progress)

    def to_arviz(self, *, paths: bool = False) -> Any:
        """Export the draws to ArviZ, with named dimensions.

        Args:
            paths: Whether to put the latent paths in the group `posterior`, which then has only the draws that kept
                their paths. By default the paths are in the group `latent`.

        Returns:
            An `xarray.DataTree`, or under ArviZ 0.x an `InferenceData`. Its groups are `posterior`, `sample_stats`,
            `observed_data`, by default `latent`, and `constant_data` if there are regressors.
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
