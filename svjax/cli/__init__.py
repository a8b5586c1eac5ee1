"""The svjax command. Its modules import JAX and pandas only once a command runs."""

import atexit
import gc

import click

from svjax.cli.backtesting import backtest
from svjax.cli.batching import batch
from svjax.cli.caching import cache
from svjax.cli.commands import Commands, quiet
from svjax.cli.fitting import cross_check, fit, sample
from svjax.cli.forecasting import forecast
from svjax.cli.inspecting import inspect
from svjax.cli.saved import compare, show
from svjax.cli.simulating import simulate
from svjax.cli.updating import update
from svjax.version import __version__


@click.group(cls=Commands, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(__version__, "-V", "--version", prog_name="svjax")
@quiet
def main() -> None:
    """Estimate stochastic volatility models.

    \b
    Examples:
      svjax sample --example wti
      svjax inspect prices.csv
      svjax sample prices.csv -c Close --prices --scale 100 --out fit.nc
      svjax forecast fit.nc
    """
    # Garbage-collecting JAX and pandas at exit would take half a second. Every file is closed by then.
    atexit.register(gc.freeze)


for _command in (inspect, sample, fit, forecast, update, show, backtest, compare, batch, cross_check, simulate, cache):
    main.add_command(_command)
