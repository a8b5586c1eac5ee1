"""Find the `Family` of a model, which is all that the public functions need to know about that model."""

from typing import Any

from svjax import models
from svjax.core.family import Family
from svjax.errors import InputError
from svjax.volatility.spec import with_present_code


def _family_in(folder: str) -> Family:
    """Import and return the family that this folder of `svjax/models` defines."""
    return models.load_part(folder, "family").FAMILY


def resolve(model: object) -> tuple[Family, Any]:
    """Return the family of a user's model, and the model to use. None stands for the basic model of one series."""
    family = _family_in(models.folder_of(model))
    if model is None:
        return family, family.model_type()
    if not isinstance(model, family.model_type):
        raise InputError(f"model must be an svjax.{family.name} or another of svjax's models, not {model!r}.")
    return family, with_present_code(model)


def family_named(name: str | None) -> Family:
    """Return the family that a saved result names. A result that names none belongs to the default family."""
    for family in map(_family_in, models.folders()):
        if name in (None, family.name):
            return family
    raise InputError(f"This svjax knows no model {name!r}. Upgrade svjax.")
