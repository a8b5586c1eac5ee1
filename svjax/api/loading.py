"""`svjax.load`, which reads a saved result."""

from dataclasses import fields
from typing import Any

from svjax.api.families import family_named
from svjax.core.storage import labels, netcdf
from svjax.core.storage.records import read_record
from svjax.core.storage.results import read_result
from svjax.core.storage.specs import restore_model_of
from svjax.runtime.progress import waiting
from svjax.runtime.writing import FilePath
from svjax.volatility.observation import Observation


def load(path: FilePath, *, observation: Observation | None = None) -> Any:
    """Read a result that its `save` method or the command's --out wrote. Nothing in the file is executed.

    Args:
        path: The netCDF file to read.
        observation: The `Observation` that was fitted, if the model has your own density. A file holds no code, so
            without it the result offers only its tables and plots.

    Returns:
        The result, in the class that it had when it was saved, such as `Posterior` or `Estimate`.

    Examples:
        >>> import tempfile
        >>> import svjax
        >>> y = svjax.simulate(1000, {"mu": -1.0, "phi": 0.95, "sigma": 0.3})["y"]
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     svjax.fit(y).save(f"{folder}/fit.nc")
        ...     svjax.load(f"{folder}/fit.nc").n_obs
        1000
    """
    with waiting("Loading"), netcdf.opened(path) as file:
        record = read_record(file)
        family = family_named(record.get("family"))
        # Each class of arrays, such as a posterior's draws, has a public class that presents it.
        fitted_type = {arrays.kind: arrays for arrays in family.result_types}[record["kind"]]
        model = restore_model_of(record, family.model_type, observation)
        fitted = read_result(file, record, model, family.dataset_type, family.run.priors_type, fitted_type)
        result_type = family.result_types[fitted_type]
        # The result's other fields are plain values, which JSON holds in the same form as an index's labels.
        names = [field.name for field in fields(result_type) if field.name != "internals"]
        return result_type(fitted, **{name: labels.restore_label(record[name]) for name in names})
