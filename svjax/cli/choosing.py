"""Turn the flags into a model and its priors, and refuse whatever belongs to another model."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias

from svjax.cli import catalogue
from svjax.cli.catalogue import DEFAULT, MODELS, Task, offer, switches
from svjax.cli.options import Options, is_given
from svjax.core.command import Flag, Given, ModelCommand, as_flag
from svjax.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

#: A function that makes the error for a flag, from the kind of model that lacks it and the kinds that have it.
Refusal: TypeAlias = Callable[[object, ModelCommand, Sequence[ModelCommand]], InputError]


class ChosenModel(NamedTuple):
    """The kind of model that the user chose, with the values of the flags of the model and of its priors."""

    kind: ModelCommand
    of_model: Given
    of_priors: Given

    def model(self) -> Any:
        """Build the model. A switch without a value only chooses the class, and is not passed to it."""
        flags = [flag for flag in self.kind.model_flags if flag is not self.kind.switch or flag.takes is not bool]
        return catalogue.family(self.kind).model_type(**as_keywords(flags, self.of_model))

    def priors(self, model: Any, x: "pd.DataFrame | None", w: "pd.DataFrame | None") -> Any:
        """Return the priors of the model, with these regressors of the mean and of the log variance."""
        if self.kind.make_priors is not None:
            return self.kind.make_priors(self.of_priors, model, x, w)
        return catalogue.family(self.kind).run.priors_type(**as_keywords(self.kind.prior_flags, self.of_priors))


def as_keywords(flags: Sequence[Flag], given: Given) -> Options:
    """Return the values that the user gave to these flags, as keyword arguments of the library."""
    keywords: Options = {}
    for flag in flags:
        if flag.name not in given:
            continue
        value = given[flag.name]
        if flag.opposite_of is None:
            keywords[flag.argument or flag.name] = value
        elif flag.opposite_of in given:
            raise InputError(f"Give {as_flag(flag.opposite_of)} or {flag}, not both.")
        else:
            keywords[flag.opposite_of] = False
    return keywords


def foreign_flag(flag: object, kind: ModelCommand, owners: Sequence[ModelCommand]) -> InputError:
    """Return the error for a flag that the chosen kind of model lacks. `owners` are the kinds that have it."""
    if kind is DEFAULT:
        return InputError(f"{flag} needs {switches(owners)}. Add {switches(owners)}, or leave out {flag}.")
    return InputError(f"{flag} doesn't go with {kind.switch}. Leave it out.")


def _foreign_prior_flag(flag: object, kind: ModelCommand, owners: Sequence[ModelCommand]) -> InputError:
    if kind.several_series and not any(owner.several_series for owner in owners):
        return InputError(f"{flag} serves one series. Leave it out, or set the priors of {kind.switch} in Python.")
    return foreign_flag(flag, kind, owners)


def foreign_to_fit(request: object, kind: ModelCommand, owners: Sequence[ModelCommand]) -> InputError:
    """Return the error for a request that a fit of this kind can't meet. `owners` are the kinds that can."""
    if DEFAULT in owners:
        if kind.several_series:
            return InputError(f"{request} needs a fit of one series.")
        return foreign_flag(request, kind, owners)
    if not kind.several_series and tuple(owners) == catalogue.OF_SEVERAL_SERIES:
        return InputError(f"{request} needs a fit of several series, as from svjax sample {switches(owners)}.")
    return InputError(f"{request} needs a fit with {switches(owners)}.")


def _own_values(
    options: Options, kind: ModelCommand, flags_of: Callable[[ModelCommand], Sequence[Flag]], refusal: Refusal
) -> Given:
    """Consume the flags that `flags_of` lists for any model. Return this kind's values, and refuse any others."""
    given = {}
    for flag in catalogue.distinct(map(flags_of, MODELS)):
        value = options.pop(flag.name, None)
        if not is_given(value):
            continue
        if flag not in flags_of(kind):
            raise refusal(flag, kind, [owner for owner in MODELS if flag in flags_of(owner)])
        given[flag.name] = value
    return given


def choose_model(options: Options) -> ChosenModel:
    """Consume the options of every model and of its priors, and return what they choose."""
    kind = next((kind for kind in MODELS if kind.switch and is_given(options.get(kind.switch.name))), DEFAULT)
    return ChosenModel(
        kind,
        _own_values(options, kind, lambda owner: owner.model_flags, foreign_flag),
        _own_values(options, kind, lambda owner: owner.prior_flags, _foreign_prior_flag),
    )


def offered_values(options: Options, kind: ModelCommand, task: Task, refusal: Refusal) -> Given:
    """Consume the options that only some models have for this task, and return those given for this kind of model."""
    return _own_values(options, kind, lambda owner: offer(owner, task).flags, refusal)


def offered_inputs(options: Options, task: Task) -> list[str | None]:
    """Return the values of this task's model-specific options that may name a file to read."""
    return [options[flag.name] for flag in catalogue.offered_flags(task) if flag.is_input]


def require_output(name: str, flag: str, kind: ModelCommand, task: Task) -> None:
    """Refuse an output that some models have for this task, if this kind of model lacks it."""
    owners = [owner for owner in MODELS if name in offer(owner, task).outputs]
    if owners and kind not in owners:
        explanation = offer(kind, task).refusals.get(name)
        raise InputError(explanation) if explanation else foreign_to_fit(flag, kind, owners)


def require_plot(plot: str, kind: ModelCommand, model: object = None) -> None:
    """Refuse a plot that a fit of this kind lacks. With the `model`, also refuse one that needs an option it lacks."""
    if plot not in kind.fit.plots:
        raise foreign_to_fit(f"--plot-kind {plot}", kind, [owner for owner in MODELS if plot in owner.fit.plots])
    for flag in kind.flags:
        is_needed = model is not None and flag.name == kind.fit.plot_needs.get(plot)
        if is_needed and not getattr(model, flag.argument or flag.name):
            raise InputError(f"--plot-kind {plot} needs a fit with {flag}.")
