from importlib import import_module
from pathlib import Path

import pytest

from svjax import models


@pytest.fixture(scope="module")
def toy():
    """The module of a model whose posterior has a closed form, while its folder stands among svjax's own."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(models, "__path__", [*models.__path__, str(Path(__file__).with_name("toy_models"))])
        yield import_module("svjax.models.toy.model")
