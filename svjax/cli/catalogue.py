"""The models that the command knows, from the `command.py` of each model's folder, and their flags as click options."""

from collections.abc import Callable, Iterable, Sequence
from typing import TYPE_CHECKING, Any, Literal, TypeAlias

import click

from svjax import models
from svjax.cli.options import Decorator, alternatives, assignment, data_option, group, method_option, model_option
from svjax.core.command import Flag, ModelCommand, Offer

if TYPE_CHECKING:
    from svjax.core.family import Family

#: What a command does with a model. Each model has an `Offer` for each task.
Task: TypeAlias = Literal["fit", "forecast", "backtest"]

_FOLDERS: dict[ModelCommand, str] = {models.load_part(folder, "command").COMMAND: folder for folder in models.folders()}

#: Every model, with the default one first.
MODELS = tuple(_FOLDERS)
DEFAULT = MODELS[0]
OF_ONE_SERIES = tuple(kind for kind in MODELS if not kind.several_series)
OF_SEVERAL_SERIES = tuple(kind for kind in MODELS if kind.several_series)
WITH_ESTIMATORS = tuple(kind for kind in MODELS if kind.estimators)


def kind_of(model: object) -> ModelCommand:
    """Return the `ModelCommand` that describes a model, such as the model of a saved result."""
    return models.load_part(models.folder_of(model), "command").COMMAND


def family(kind: ModelCommand) -> "Family":
    """Return the family of a kind of model. This imports JAX and the model's code, but no other model's."""
    return models.load_part(_FOLDERS[kind], "family").FAMILY


def offer(kind: ModelCommand, task: Task) -> Offer:
    """Return the flags, outputs and plots that a model supports in a fit, a forecast or a backtest."""
    return getattr(kind, task)


def examples(command: str) -> list[str]:
    """Return every model's examples of a command."""
    return [words for kind in MODELS for words in kind.examples.get(command, ())]


def plots(task: Task) -> list[str]:
    """Return every kind of plot that some model has for this task."""
    return list(dict.fromkeys(plot for kind in MODELS for plot in offer(kind, task).plots))


def switches(kinds: Iterable[ModelCommand]) -> str:
    """Return the flags that choose these models, joined into a phrase with "or"."""
    return alternatives(kind.switch for kind in kinds)


def distinct(groups: Iterable[Sequence[Flag]]) -> list[Flag]:
    """Return the flags of several models in order, with each shared flag once."""
    return list(dict.fromkeys(flag for flags in groups for flag in flags))


def with_remarks(help: str, task: Task, name: str) -> str:
    """Return a flag's help with each model's remark about it, inserted before the "[default: ...]"."""
    text, separator, default = help.partition("  [")
    for kind in MODELS:
        if remark := offer(kind, task).remarks.get(name):
            text += f" With {kind.switch}, {remark}."
    return text + separator + default


def as_option(flag: Flag, section: Callable[..., Decorator], help: str | None = None, **settings: Any) -> Decorator:
    """Return a model's flag as an option in a section of the help."""
    help = help or flag.help
    if flag.takes is dict:
        return assignment(section, str(flag), help)
    if flag.takes is bool:
        settings["is_flag"] = True
    else:
        settings["type"] = click.Choice(flag.takes) if isinstance(flag.takes, tuple) else flag.takes
    return section(
        str(flag),
        metavar=flag.metavar,
        multiple=flag.repeatable,
        argument=flag.argument,
        opposite_of=flag.opposite_of,
        help=f"{help} Repeatable." if flag.repeatable else help,
        **settings,
    )


def _in_model_section(groups: Iterable[Sequence[Flag]]) -> Decorator:
    return group(*(as_option(flag, model_option) for flag in distinct(groups)))


def model_options(kinds: Sequence[ModelCommand] = MODELS) -> Decorator:
    """Return the options that choose among these models and set them up."""
    return _in_model_section(kind.model_flags for kind in kinds)


def prior_options(kinds: Sequence[ModelCommand] = MODELS) -> Decorator:
    """Return the options of these models' priors."""
    return _in_model_section(kind.prior_flags for kind in kinds)


def estimator_options() -> Decorator:
    """Return the model-specific options for maximum likelihood."""
    return _in_model_section(kind.estimator_flags for kind in WITH_ESTIMATORS)


def offered_flags(task: Task) -> list[Flag]:
    """Return the flags that only some models have for this task."""
    return distinct(offer(kind, task).flags for kind in MODELS)


def offered_options(task: Task) -> Decorator:
    """Return the options that only some models have for this task. Each one's help names those models."""
    options = []
    for flag in offered_flags(task):
        owners = [kind for kind in MODELS if flag in offer(kind, task).flags]
        text, separator, default = flag.help.partition("  [")
        if DEFAULT not in owners:
            text += f" Only for {switches(owners)}."
        help = with_remarks(text + separator + default, task, flag.name)
        options.append(as_option(flag, data_option if flag.is_input else method_option, help))
    return group(*options)
