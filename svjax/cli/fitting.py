"""The commands that fit a model."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

import svjax
from svjax.cli import joint, outputs
from svjax.cli import options as shared
from svjax.cli.commands import command, method_option, model_option, output_option
from svjax.cli.reading import read_data
from svjax.errors import INTERRUPTED, InputError
from svjax.runtime.writing import require_writable

if TYPE_CHECKING:
    from svjax.io.series import ReadSeries
    from svjax.volatility.layout import Layout

SAMPLERS, ESTIMATORS = ("transport", "gibbs", "nuts"), ("exact", "smle", "qmle")
_OF_SAMPLERS = ("draws", "warmup", "chains", "thin", "dtype", "sweep", "mixture")


def _method(*methods: str, default: str) -> shared.Decorator:
    help = f"{', '.join(methods[:-1])} or {methods[-1]}.  [default: {default}]"
    return method_option("--method", type=click.Choice(methods), metavar="NAME", help=help)


any_method = _method(*SAMPLERS, "numpyro", *ESTIMATORS, default="the fastest sampler")
fixing = shared.assignment(model_option, "--fixed", "Fix a parameter, such as phi=0.98.")
progress = output_option("--progress/--no-progress", default=None, help="Show a bar.  [default: in a terminal]")


def sampling(draws: str = "until 1,000 are effective", warmup: str = "suits the method", chains: int = 4) -> Any:
    """The samplers' options, with these defaults in their help."""
    presets, sweeps = click.Choice(["default", "ksc", "stan", "lecture"]), click.Choice(["collapsed", "textbook"])
    return shared.group(
        model_option("--priors", type=presets, help="A preset of priors.  [default: default]"),
        shared.assignment(model_option, "--hyper", "A hyperparameter of --priors lecture, such as sigma2_df=3."),
        method_option("--draws", type=int, help=f"Draws kept from each chain.  [default: {draws}]"),
        method_option("--warmup", type=int, help=f"Sweeps to discard first.  [default: {warmup}]"),
        method_option("--chains", type=int, help=f"Independent chains.  [default: {chains}]"),
        method_option("--thin", type=int, help="Sweeps for each kept draw.  [default: 1]"),
        method_option("--dtype", type=click.Choice(["float64", "float32"]), help="The precision.  [default: float64]"),
        method_option("--sweep", type=sweeps, help="Gibbs: the kind of sweep.  [default: collapsed]"),
        method_option("--mixture", type=int, metavar="[7|10]", help="Gibbs: the mixture's components.  [default: 10]"),
        method_option("--offset", type=float, help="Textbook sweep: the c in log(y^2 + c)."),
    )


def _layout(model: "svjax.Model", series: "ReadSeries | None") -> "Layout":
    from svjax.data.regressors import as_regressors, with_dummies
    from svjax.volatility.layout import Layout, column_names

    if series is None:
        return Layout(model)
    w = as_regressors(series.w, series.y.index, argument="volatility_x")
    return Layout(model, column_names(series.x), column_names(None if w is None else with_dummies(w)))


def read_priors(options: shared.Options, layout: "Layout") -> "svjax.Priors":
    """Consume --priors, --hyper and --fixed."""
    fixed = options.pop("fixed")
    for name in fixed:
        if name not in (*layout.names, "sigma2", "intercept"):
            raise InputError(f"--fixed names {name!r}, but the model has {', '.join(layout.names)}.")
    for vector, names in layout.vectors.items():
        if entries := {name: fixed.pop(name) for name in names if name in fixed}:
            fixed[vector] = entries
    preset, hyper = getattr(svjax.Priors, options.pop("priors") or "default"), options.pop("hyper")
    known = tuple(preset.__kwdefaults__ or ())
    if unknown := [name for name in hyper if name not in known]:
        raise InputError(f"--hyper names {unknown[0]!r}, but these priors have {', '.join(known) or 'none'}.")
    return preset(**hyper, **fixed)


def settings(options: shared.Options, series: "ReadSeries | None") -> shared.Options:
    """Consume all remaining options, and return them as arguments of a verb that samples or that estimates."""
    model = shared.read_model(options)
    if options["method"] not in ESTIMATORS:
        options["priors"] = read_priors(options, _layout(model, series))
    elif options.pop("priors") or options.pop("hyper"):
        raise InputError(f"--method {options['method']} is maximum likelihood, and takes no priors.")
    elif given := [name for name in _OF_SAMPLERS if options[name] is not None]:
        raise InputError(f"--method {options['method']} is maximum likelihood, and takes no --{given[0]}.")
    return {"model": model, **shared.take(options, *options)}


def arguments(options: shared.Options) -> tuple[shared.Options, "ReadSeries | joint.ReadTable"]:
    """The same with the data, and how that was read. The model may be one of several series."""
    if joint.is_wanted(options):
        return joint.arguments(options)
    joint.leave_out(options)
    data, series = read_data(options)
    return data | settings(options, series), series


def _remembering(result: Any, read: "ReadSeries | joint.ReadTable") -> Any:
    """The same result, with how its data were read and what the reader warned of."""
    fitted = replace(result.internals, caveats=(*read.caveats, *result.internals.caveats))
    if isinstance(read, joint.ReadTable):
        return replace(result, internals=replace(fitted, dataset=replace(fitted.dataset, readings=read.readings)))
    observations = replace(fitted.observations, readings=(read.reading,))
    return replace(result, internals=replace(fitted, dataset=observations))


def _discard_checkpoint(path: str) -> None:
    """Remove a checkpoint, even a damaged one. Any other file stays, and the run refuses it."""
    if (file := Path(path).expanduser()).is_file():
        with file.open("rb") as stream:
            start = stream.read(40)
        if start.startswith(b"PK") and start.endswith(b"record.npy"):
            require_writable(file)
            file.unlink()


@command(
    "--example wti --from 2015",
    "prices.csv -c Close --prices --scale 100 --errors t --leverage --out fit.nc",
    "prices.csv --prices --scale 100 --factors 3 --report fit.html",
    "macro.csv --var 4 -c GDP -c CPI -c RATE --outliers --out fit.nc",
)
@shared.data
@shared.model
@joint.model
@joint.priors
@_method(*SAMPLERS, "numpyro", default="the fastest")
@sampling()
@fixing
@method_option("--centred", is_flag=True, default=None, help="numpyro: sample the path itself, not its shocks.")
@shared.seed
@outputs.of_a_fit
@output_option("--checkpoint", metavar="PATH", help="Save progress here, and resume from it.")
@output_option("--overwrite", is_flag=True, needs="--checkpoint", help="Start afresh, in place of the checkpoint.")
@progress
def sample(overwrite: bool, **options: Any) -> None:
    """Draw from the posterior of the model for a series in FILE, or for several."""
    if (checkpoint := options["checkpoint"]) == outputs.STANDARD_OUTPUT:
        raise InputError("--checkpoint needs a file, because a later run reads it.")
    wanted = outputs.Outputs(options, options["file"], checkpoint, of_a_fit=True)
    wanted.require_fit_of(joint.is_wanted(options))
    given, series = arguments(options)
    wanted.require_plot_of(given["model"])
    if overwrite and checkpoint:
        _discard_checkpoint(checkpoint)
    posterior = _remembering(svjax.sample(**given), series)
    wanted.deliver_fit(posterior, interrupted := any(text.startswith(INTERRUPTED) for text in posterior.warnings))
    if interrupted:
        raise KeyboardInterrupt


@command("prices.csv --prices --scale 100 --errors t --leverage", name="cross-check")
@shared.data
@shared.model
@joint.model
@joint.priors
@_method(*SAMPLERS, default="the fastest")
@sampling()
@fixing
@shared.seed
@outputs.of_a_table
@progress
def cross_check(**options: Any) -> None:
    """Compare a sampler with the NumPyro reference on FILE.

    The command exits with 1 if they differ.
    """
    wanted = outputs.Outputs(options, options["file"])
    check = svjax.cross_check(**arguments(options)[0])
    wanted.deliver(check.to_text, check.to_dict, csv=outputs.csv(lambda: check.table.rename_axis("quantity")))
    click.get_current_context().exit(0 if check.agrees else 1)


@command("--example wti --from 2015", "crsp.csv --where TICKER=IBM -c PRC --prices --scale 100 --volatility-csv -")
@shared.data
@shared.model
@fixing
@_method(*ESTIMATORS, default="exact")
@shared.assignment(method_option, "--start-at", "A starting value.")
@method_option("--max-steps", type=int, help="The most steps to take.  [default: 200]")
@method_option("--particles", type=int, help="smle: the number of particles.  [default: 1000, or 4000 if need be]")
@method_option(
    "--cov-type",
    type=click.Choice(["sandwich", "hessian", "opg", "sandwich-harvey"]),
    help="qmle: the kind of standard errors.  [default: sandwich]",
)
@method_option("--offset", type=float, help="qmle: the c in log(y^2 + c).")
@shared.seed
@outputs.of_a_fit
def fit(start_at: dict[str, float], **options: Any) -> None:
    """Estimate the model for a series in FILE by maximum likelihood."""
    if options["plot_kind"] in ("traces", "priors"):
        raise InputError("That plot shows draws, and an estimate has none. Use svjax sample.")
    wanted = outputs.Outputs(options, options["file"], of_a_fit=True)
    wanted.require_fit_of(several=False)
    (data, series), model = read_data(options), shared.read_model(options)
    estimate = svjax.fit(model=model, start_at=start_at, **data, **shared.take(options, *options))
    wanted.deliver_fit(_remembering(estimate, series))
