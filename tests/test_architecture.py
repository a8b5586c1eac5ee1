"""The rules of docs/architecture.md."""

import ast
from functools import cache
from graphlib import TopologicalSorter

import svjax
from tests.shared import ROOT

# Each imports only those before it.
LAYERS = [
    "version",
    "errors",
    "limits",
    "runtime",
    "io",
    "model",
    "kernels",
    "estimators",
    "samplers",
    "series",
    "prediction",
    "display",
    "storage",
    "results",
    "inference",
    "api",
    "plots",
    "__init__",
    "cli",
    "__main__",
]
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


def test_no_files_import_each_other_in_a_circle():
    assert set(TopologicalSorter({module: own_imports(module) for module in FILES}).static_order()) == set(FILES)


def test_an_import_is_late_only_to_keep_out_a_heavy_library():
    for module, tree in FILES.items():
        functions = [node for node in ast.walk(tree) if isinstance(node, ast.FunctionDef)]
        for name in imported(node for function in functions for node in ast.walk(function)):
            assert libraries_loaded_by(name) - libraries_loaded_by(module), (module, name)


def test_the_api_page_lists_every_public_name():
    page = (ROOT / "docs" / "api.md").read_text("utf-8")
    for name in svjax.__all__:
        value = getattr(svjax, name)
        assert name in page
        if getattr(value, "__module__", "").startswith("svjax.results."):
            members = {*dir(value), *value.__dataclass_fields__}
            assert not [member for member in members if member[0] != "_" and f"`{member}" not in page], name
