"""How a model describes itself to the command. Each model's folder has a `command.py` that defines one `COMMAND`.

The command reads every such file to build its help, so they import JAX, NumPy and pandas only inside functions.
The shortest `COMMAND` names the flag that chooses the model, the model's other flags, and the parameters to simulate:

    COMMAND = ModelCommand(
        switch=Flag("trend", "Model the series as a trend plus noise."),
        flags=(ERRORS, DYNAMICS),
        parameters={"sigma": 0.2, "nu": 8.0},
    )
"""

from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass, field
from typing import Any, TypeAlias

#: The values of the flags that the user gave, by name.
Given: TypeAlias = dict[str, Any]


def as_flag(name: str) -> str:
    """Return a name as it is typed on the command line, such as "--in-mean" for "in_mean"."""
    return f"--{name.replace('_', '-')}"


@dataclass(frozen=True)
class Flag:
    """A flag of the command. Models that share a flag use the same object.

    Attributes:
        name: The flag in Python's spelling, such as "in_mean".
        takes: The type of its value, or a tuple of choices. `bool` makes an on/off flag, and `dict` a repeatable
            NAME=NUMBER.
        argument: The name of the library's argument, if it differs from `name`.
        opposite_of: The library's argument that this flag sets to False, if any.
        example: A typical value, for a message that suggests the flag.
        is_input: Whether the value may be a file of data, which no output may then replace.
    """

    name: str
    help: str
    takes: type | tuple[str, ...] = bool
    _: KW_ONLY
    metavar: str | None = None
    repeatable: bool = False
    argument: str | None = None
    opposite_of: str | None = None
    example: str = ""
    is_input: bool = False

    def __str__(self) -> str:
        return as_flag(self.name)


ERRORS = Flag("errors", "The distribution of the errors.  [default: normal]", ("normal", "t"))
LEVERAGE = Flag("leverage", "Let today's return move tomorrow's volatility.")
DYNAMICS = Flag("dynamics", "The process that the log variance follows.  [default: ar1]", ("ar1", "random-walk"))
CONSTANT = Flag("constant", "Add a constant to the mean.")
WEIGHTS = Flag(
    "weights",
    "A portfolio of several series: a file, NAME=NUMBER,..., equal or minimum-variance.",
    str,
    metavar="WEIGHTS",
    is_input=True,
)

#: The parameters of a log variance and its errors in a simulation, unless the user gives others.
USUAL_PARAMETERS = {"mu": -1.0, "phi": 0.97, "sigma": 0.2, "nu": 8.0, "rho": -0.5, "h0": 0.0}
#: The plots of a forecast of returns, which a portfolio's forecast has too.
RETURN_PLOTS = ("volatility", "returns", "cumulative")


def simulated_names(count: int) -> list[str]:
    """Return the names "y1", "y2" and so on of `count` simulated series."""
    return [f"y{number}" for number in range(1, count + 1)]


@dataclass(frozen=True, kw_only=True)
class Offer:
    """The optional flags, outputs and plots that a model supports in a fit, a forecast or a backtest.

    Attributes:
        flags: Flags that go to the library's call as keywords.
        outputs: The names of output flags: "covariance_csv", a forecast's "annualise", a backtest's "volatility_csv".
        plots: The choices of --plot-kind.
        plot_needs: For a plot that the model may lack, the name of the on/off flag that the fit must have had.
        remarks: What the help adds about a flag under this model, by the flag's name.
        refusals: The error for an output that the model lacks, by name, where the usual error says too little.
    """

    flags: tuple[Flag, ...] = ()
    outputs: tuple[str, ...] = ()
    plots: tuple[str, ...] = ()
    plot_needs: Mapping[str, str] = field(default_factory=dict)
    remarks: Mapping[str, str] = field(default_factory=dict)
    refusals: Mapping[str, str] = field(default_factory=dict)


@dataclass(frozen=True, kw_only=True, eq=False)
class ModelCommand:
    """Everything that the command needs from one kind of model, beside its `Family`.

    Attributes:
        switch: The flag that chooses the model, or None for the default model. Any value of it goes to the model.
        several_series: Whether the model takes a table. The family says so too, but the help can't import it.
        flags: The flags of the model, whose values go to its class as keywords.
        prior_flags: The flags of the priors, whose values go to the family's class of priors as keywords.
        make_priors: A function that makes the priors in place of that class. It takes the flags' values, the model,
            and the regressors of the mean and of the log variance as frames or None.
        estimators: The methods of maximum likelihood, with the default first. `svjax fit` needs at least one.
        estimator_flags: The flags of the priors that the estimators take too, as keywords.
        parameters: The defaults of `svjax simulate`. A mapping is cut down to the model's `parameters`, if it has
            that attribute. A function takes the model, the number of series and a NumPy generator, and returns a
            number for each entry, such as "phi[y1]".
        parameter_flags: The flags of `svjax simulate` that each stand for a --param. Every model can then use them.
        aliases: For each alternative name of a parameter, the parameter whose default it replaces.
        matrices: The parameters that can be set only entry by entry.
        fit, forecast, backtest: What the model offers in each. The defaults suit one series of returns.
        examples: The example calls that each command's help shows, without the words "svjax COMMAND".
    """

    switch: Flag | None
    several_series: bool = False
    flags: tuple[Flag, ...] = ()
    prior_flags: tuple[Flag, ...] = ()
    make_priors: Callable[[Given, Any, Any, Any], Any] | None = None
    estimators: tuple[str, ...] = ()
    estimator_flags: tuple[Flag, ...] = ()
    parameters: Mapping[str, float] | Callable[[Any, int, Any], dict[str, float]]
    parameter_flags: tuple[Flag, ...] = ()
    aliases: Mapping[str, str] = field(default_factory=dict)
    matrices: tuple[str, ...] = ()
    fit: Offer = Offer(plots=("volatility", "traces"))
    forecast: Offer = Offer(outputs=("annualise",), plots=RETURN_PLOTS)
    backtest: Offer = Offer(outputs=("volatility_csv",))
    examples: Mapping[str, tuple[str, ...]] = field(default_factory=dict)

    @property
    def model_flags(self) -> tuple[Flag, ...]:
        """The switch, if there is one, and then the flags of the model."""
        return self.flags if self.switch is None else (self.switch, *self.flags)
