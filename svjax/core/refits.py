"""Sample a posterior again on today's whole data, by continuing the chains of an earlier fit."""

from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

from svjax.core.continuation import Continuation
from svjax.core.settings import RunLength, Settings
from svjax.data.dataset import Dataset
from svjax.data.overlaps import first_new_row
from svjax.data.zeros import CHOICES
from svjax.errors import Caveat, InputError, announce
from svjax.imports import import_heavy
from svjax.runtime.backend import computing
from svjax.volatility.spec import with_present_code


def family_of(model: object) -> Any:
    """Return a model's `Family`. The import is deferred, because the models themselves import this package."""
    models = import_heavy("svjax.models")
    return models.load_part(models.folder_of(model), "family").FAMILY


def _choice_of_zeros(old: Dataset) -> str:
    """Return a value of the argument `zeros` that reproduces how the fit treated the zeros in its data."""
    for zeros in CHOICES:
        with suppress(InputError):
            again, _ = family_of(old.model).checked_data(old.y, old.model, old.x, old.w, zeros)
            if [rule.kind for rule in again.zero_rules] == [rule.kind for rule in old.zero_rules]:
                return zeros
    return "auto"


def todays_data(old: Dataset, y: Any, x: Any, volatility_x: Any) -> tuple[Dataset, list[Caveat]]:
    """Check the whole of today's data in the way that a fit's data were checked, and return them with any warnings.

    Series and regressors are matched to the fit's by name, and the dates after its end are checked as in an update.
    """
    y, x, w = old.conforming(y, x, volatility_x)
    zeros = _choice_of_zeros(old.before_updates())
    dataset, caveats = family_of(old.model).checked_data(y, with_present_code(old.model), x, w, zeros)
    if start := first_new_row(dataset.y, old.y):
        caveats += [caveat for caveat in dataset.continuation_caveats(start) if caveat not in caveats]
    return replace(dataset, readings=old.readings), caveats


def _halved(
    length: RunLength, short_warmup: int, *, draws: int | None, warmup: int | None, may_go_on: bool
) -> RunLength:
    """Return a refit's length: the user's `draws`, or else what half the sweeps of a run from scratch allow."""
    usual_warmup = min(short_warmup, length.warmup // 2)
    warmup = usual_warmup if warmup is None else warmup
    if draws is not None:
        return RunLength(draws, warmup, doublings=0, thin=length.thin)
    half = (length.warmup + length.draws * length.thin) // 2
    affordable = min(max((half - usual_warmup) // length.thin, 1), length.draws)
    if length.doublings or may_go_on:
        return length._replace(warmup=warmup, first_verdict=affordable)
    return length._replace(draws=affordable, warmup=warmup)


def _settings_of(posterior: Any, family: Any) -> Settings:
    """Return the settings of the fit's run. If an older file lacks them, they are inferred from the arrays' shapes."""
    fitted = posterior.internals
    chains, draws = fitted.shape
    settings = fitted.settings
    if settings is None:
        is_default = family.run.may_default_to(posterior.method, draws)
        settings = Settings(draws=None if is_default else draws, keep_paths=fitted.path_stride == 1 and not is_default)
    return replace(settings, priors=fitted.priors, method=posterior.method, chains=chains, seed=posterior.seed)


def refitted(
    posterior: Any,
    dataset: Dataset,
    caveats: list[Caveat],
    draws: int | None = None,
    warmup: int | None = None,
    seed: int | None = None,
    progress: bool | None = None,
) -> Any:
    """Return the posterior on checked data, and raise the warnings about its draws. `caveats` concern the data."""
    family = family_of(dataset.model)
    settings = _settings_of(posterior, family)
    asked: dict[str, Any] = {"draws": draws, "warmup": warmup, "seed": seed}
    run_settings = replace(settings, **{name: value for name, value in asked.items() if value is not None})
    shorten = partial(_halved, draws=draws, warmup=warmup, may_go_on=posterior.converged)
    continuation = Continuation.of(posterior.internals, dataset, shorten)
    with computing("Finding the starting values", progress):
        run = family.run(dataset, caveats, run_settings, continuation=continuation)
    with computing("Refitting", progress, " sweeps") as count:
        run.complete(count)
    result = run.posterior()
    announce(result.internals.caveats[len(caveats) :])
    # Keep the settings of the run from scratch. Otherwise each refit would be half as long as the one before.
    return replace(result, internals=replace(result.internals, settings=settings.without_priors()))
