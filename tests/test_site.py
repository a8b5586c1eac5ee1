"""The site builds strictly, its reference leaves no public name out, and a broken link fails the build."""

import inspect
import re
import shutil
import subprocess
import sys
import tomllib
from types import ModuleType

import pytest

import svjax
from tests.shared import ROOT


def build(folder):
    command = [sys.executable, "-m", "zensical", "build", "--strict"]
    return subprocess.run(command, cwd=folder, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, encoding="utf-8")


def copy_sources(folder):
    pytest.importorskip("zensical", reason="the extra [docs] isn't installed")
    for name in ("docs", "svjax"):
        shutil.copytree(ROOT / name, folder / name, ignore=shutil.ignore_patterns("__pycache__"))
    shutil.copy(ROOT / "zensical.toml", folder)
    return folder


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    """The built site's folder."""
    folder = copy_sources(tmp_path_factory.mktemp("site"))
    done = build(folder)
    assert done.returncode == 0, done.stdout
    # Strict mode lets a docstring's faults pass, such as an argument that isn't in the signature.
    assert "griffe:" not in done.stdout, done.stdout
    return folder / "site"


def public_names(module):
    """Yield the full name and the value of everything public in a module and its public modules."""
    for name in module.__all__:
        value = getattr(module, name)
        if isinstance(value, ModuleType):
            yield from public_names(value)
        else:
            yield f"{module.__name__}.{name}", value


def public_members(name, cls):
    """Return a class's methods and properties, with the inherited ones. A class of svjax itself adds its fields."""
    own = [base for base in cls.__mro__ if base.__module__.startswith("svjax")]
    kinds = (property, classmethod, staticmethod)
    members = {key for base in own for key, v in vars(base).items() if inspect.isfunction(v) or isinstance(v, kinds)}
    if name.count(".") == 1:
        members |= {*getattr(cls, "__dataclass_fields__", ()), *getattr(cls, "_fields", ())}
    return {member for member in members if not member.startswith(("_", "tree_")) and member != "internals"}


@pytest.mark.exhaustive
def test_the_reference_describes_every_public_name_and_member(site):
    reference = "".join(page.read_text("utf-8") for page in (site / "reference").glob("*.html"))
    missing = []
    for name, value in public_names(svjax):
        _, found, rest = reference.partition(f'id="{name}"')
        if not found:
            missing.append(name)
        elif inspect.isclass(value):
            # A field is an entry of the class's own docstring, which ends at the next heading.
            docstring = re.split(r"<h\d", rest, maxsplit=1)[0]
            entries = re.findall(r"<b>\s*<code>(?:<a[^>]*>|<span[^>]*>)?(\w+)", docstring)
            for member in public_members(name, value) - set(entries):
                if f'id="{name}.{member}"' not in reference:
                    missing.append(f"{name}.{member}")
    assert not missing, " ".join(sorted(missing))


@pytest.mark.exhaustive
def test_the_docstrings_show_as_they_are_meant(site):
    for page in (site / "reference").glob("*.html"):
        html = page.read_text("utf-8")
        assert "<blockquote>" not in html, f"In {page.name}, a doctest stands outside a section `Examples:`."
        assert not re.findall(r"(\w+),(?:</\w+>)*</b>", html), f"In {page.name}, an entry has several names."


@pytest.mark.exhaustive
def test_every_equation_is_typeset(site):
    assert "<mfrac>" in (site / "models.html").read_text("utf-8")
    for page in site.rglob("*.html"):
        prose = re.sub(r"<(code|script).*?</\1>", "", page.read_text("utf-8"), flags=re.DOTALL)
        assert not re.findall(r"\\[a-z]{2,}", prose), page.name


@pytest.mark.exhaustive
@pytest.mark.parametrize(
    ("link", "complaint"), [("absent.md", "page does not"), ("models.md#absent", "anchor does not")]
)
def test_a_broken_link_fails_the_build(link, complaint, tmp_path):
    home = copy_sources(tmp_path) / "docs" / "index.md"
    home.write_text(f"# Home\n\n[Broken]({link})\n")
    done = build(tmp_path)
    assert done.returncode != 0
    assert complaint in done.stdout


def test_every_page_is_in_the_navigation():
    navigation = tomllib.loads((ROOT / "zensical.toml").read_text("utf-8"))["project"]["nav"]
    pages = [page.relative_to(ROOT / "docs").as_posix() for page in (ROOT / "docs").rglob("*.md")]
    assert sorted(re.findall(r"[\w/-]+\.md", str(navigation))) == sorted(pages)
