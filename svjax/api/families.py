"""Find the family of a model, which is all that the verbs know of it."""

from typing import Any

from svjax import models
from svjax.core.family import Family
from svjax.errors import InputError
from svjax.volatility.spec import with_present_code


def _family_in(folder: str) -> Family:
    return models.load_part(folder, "family").FAMILY


def resolve(model: object) -> tuple[Family, Any]:
    """Return the family of a user's model, and the model to use. None stands for the default family's basic model."""
    family = _family_in(models.folder_of(model))
    if model is None:
        return family, family.model_type()
    if not isinstance(model, family.model_type):
        raise InputError(f"model must be an svjax.{family.name} or another of svjax's models, not {model!r}.")
    return family, with_present_code(model)


def family_named(name: str | None) -> Family:
    """Return the family that a saved result names. One that names none belongs to the default family."""
    for family in map(_family_in, models.folders()):
        if name in (None, family.name):
            return family
    raise InputError(f"This svjax knows no model {name!r}. Upgrade svjax.")
