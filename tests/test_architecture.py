import ast

import svjax
from tests.shared import ROOT

LAYERS = [
    "errors",
    "limits",
    "runtime",
    "io",
    "model",
    "kernels",
    "estimators",
    "samplers",
    "results",
    "api",
    "cli",
]


def test_imports_point_one_way():
    for path in (ROOT / "svjax").glob("*/**/*.py"):
        own = path.relative_to(ROOT / "svjax").parts[0]
        modules = [
            node.module for node in ast.walk(ast.parse(path.read_text("utf-8"))) if isinstance(node, ast.ImportFrom)
        ]
        used = {module.split(".")[1] for module in modules if module.startswith("svjax.")}
        assert used <= ({"errors", "runtime", "io"} if own == "io" else set(LAYERS[: LAYERS.index(own) + 1])), path


def test_the_api_page_lists_every_public_name():
    page = (ROOT / "docs" / "api.md").read_text("utf-8")
    for name in svjax.__all__:
        value = getattr(svjax, name)
        assert name in page
        if name in ("Posterior", "Estimate", "Forecast", "Backtest", "Filtering", "CrossCheck"):
            members = {*dir(value), *value.__dataclass_fields__}
            assert not [member for member in members if member[0] != "_" and f"`{member}" not in page], name
