"""The rules of docs/architecture.md."""

import ast
import re
from functools import cache
from graphlib import TopologicalSorter

import svjax
from svjax import models
from svjax.core.display.tables import Display
from tests.shared import ROOT

# Each imports only those before it.
LAYERS = [
    *(
        "version",
        "imports",
        "messages",
        "errors",
        "limits",
        "runtime",
        "volatility",
        "kernels",
        "transport",
        "io",
        "data",
        "core",
    ),
    *("models", "samplers", "estimators", "plots", "api", "compatibility", "__init__", "cli", "__main__"),
]
# The words that would tell a verb or a command which model it has.
MODEL_WORDS = re.compile(r"FactorModel|Factor[A-Z]\w+|\bVAR\w*|PortfolioBacktest|--factors|--var\b|\bunivariate\b")
HEAVY = {"jax", "pandas", "numpy", "matplotlib", "xarray", "h5py", "h5netcdf", "numpyro", "blackjax", "optax"}
HEAVY |= {"arviz", "distributed", "tqdm", "xlrd", "pyarrow"}
FILES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): ast.parse(path.read_text("utf-8"))
    for path in (ROOT / "svjax").rglob("*.py")
}


def imported(nodes):
    """The modules that these statements import."""
    for node in nodes:
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            for alias in node.names:
                yield f"{node.module}.{alias.name}" if f"{node.module}.{alias.name}" in FILES else node.module


def own_imports(module):
    """Those of svjax's files, wherever they stand: at the top, in a function, or for the type checker."""
    return {name for name in imported(ast.walk(FILES[module])) if name in FILES}


@cache
def libraries_loaded_by(module):
    if module not in FILES:
        return frozenset({module.partition(".")[0]} & HEAVY)
    return frozenset().union(*map(libraries_loaded_by, imported(FILES[module].body)))


def layer(module):
    return LAYERS.index(f"{module}.__init__".split(".")[1])


def test_packages_import_only_those_below():
    for module in FILES:
        assert not [name for name in own_imports(module) if layer(name) > layer(module)], module


def folder_of(module):
    """The folder of the model that a module belongs to, or None."""
    parts = module.split(".")
    return parts[2] if parts[1:2] == ["models"] and len(parts) > 2 else None


def test_no_model_imports_another():
    for module in filter(folder_of, FILES):
        assert {folder_of(name) for name in own_imports(module)} <= {None, folder_of(module)}, module


def test_each_model_is_a_folder_with_a_family_and_its_flags():
    assert set(models.folders()) == set(filter(None, map(folder_of, FILES))) >= {"univariate", "factor", "var"}
    for folder in models.folders():
        family = models.load_part(folder, "family").FAMILY
        assert getattr(svjax, family.name) is family.model_type
        assert f"svjax.models.{folder}.command" in FILES


def test_the_verbs_and_the_command_name_no_model():
    askers = [module for module in FILES if module.startswith(("svjax.api", "svjax.cli"))]
    assert len(askers) > 20
    for module in askers:
        assert not [name for name in own_imports(module) if folder_of(name)], module
        assert not MODEL_WORDS.findall(ast.unparse(FILES[module])), module
        names = {getattr(node, "id", getattr(node, "attr", None)) for node in ast.walk(FILES[module])}
        assert not names & {"Model", "Priors"}, module


def test_every_sampler_moves_its_paths_by_the_shared_transport_moves():
    def reached(module):
        return {module}.union(*map(reached_by, own_imports(module)))

    reached_by = cache(reached)
    for folder in models.folders():
        assert {"svjax.transport.moves", "svjax.transport.tuning"} <= reached(f"svjax.models.{folder}.run")
    users = {module for module in FILES if "svjax.transport.hamiltonian" in own_imports(module)}
    assert all(module.startswith("svjax.transport.") for module in users)


def test_the_tests_mirror_the_packages():
    folders = {path.parent.relative_to(ROOT / "tests") for path in (ROOT / "tests").rglob("test_*.py")}
    assert {str(folder) for folder in folders if not (ROOT / "svjax" / folder).is_dir()} == {"releases"}


def test_no_files_import_each_other_in_a_circle():
    assert set(TopologicalSorter({module: own_imports(module) for module in FILES}).static_order()) == set(FILES)


def test_an_import_is_late_only_to_keep_out_a_heavy_library():
    for module, tree in FILES.items():
        functions = [node for node in ast.walk(tree) if isinstance(node, ast.FunctionDef)]
        for name in imported(node for function in functions for node in ast.walk(function)):
            assert libraries_loaded_by(name) - libraries_loaded_by(module), (module, name)


def is_result(value):
    return isinstance(value, type) and (issubclass(value, Display) or value is svjax.Filtering)


def test_the_api_page_lists_every_public_name():
    page = (ROOT / "docs" / "api.md").read_text("utf-8")
    for name in svjax.__all__:
        value = getattr(svjax, name)
        assert name in page
        if is_result(value):
            members = {*dir(value), *value.__dataclass_fields__}
            assert not [member for member in members if member[0] != "_" and f"`{member}" not in page], name
