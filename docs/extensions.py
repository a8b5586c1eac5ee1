"""What the site needs beyond its generator's settings, which are in zensical.toml."""

import ast
import re
from typing import Any
from xml.etree.ElementTree import Element

import griffe
from latex2mathml.converter import convert
from markdown import Extension, Markdown
from markdown.inlinepatterns import InlineProcessor

# As on GitHub, $$...$$ is an equation of its own and $...$ stands in a sentence. "$5 and $6" is neither.
_EQUATION = r"(?<![\\\w$])(?:\$\$(?P<block>[^$]+)\$\$|\$(?P<inline>[^\s$](?:[^$]*[^\s$])?)\$(?!\w))"
# Code spans (190) are set aside first, and backslash escapes (180) come later.
_AFTER_CODE_SPANS = 185


def typeset(latex: str, display: str) -> str:
    """Return an equation as MathML, which browsers show without a script. `display` is "block" or "inline"."""
    mathml = convert(latex, display=display)
    # TeX leaves a thin space around a function's name and none around a slash. Browsers do the opposite.
    mathml = re.sub(r"<mi>([a-z]{2,})</mi>", r'<mo lspace="0.15em" rspace="0.1em">\1</mo>', mathml)
    mathml = mathml.replace("<mo>&#x0002F;</mo>", '<mo lspace="0" rspace="0">/</mo>')
    return f'<span class="equation">{mathml}</span>' if display == "block" else mathml


def math_fence(source: str, *_: Any, **__: Any) -> str:
    """Typeset a fenced block whose language is `math`."""
    return f"<p>{typeset(source, 'block')}</p>"


class _Dollars(InlineProcessor):
    def handleMatch(self, match: re.Match[str], data: str) -> tuple[Element | str, int, int]:
        display = "block" if match["block"] else "inline"
        return self.md.htmlStash.store(typeset(match[display], display)), *match.span()


class MathML(Extension):
    """A Markdown extension that typesets the equations between dollar signs."""

    def extendMarkdown(self, md: Markdown) -> None:
        md.inlinePatterns.register(_Dollars(_EQUATION, md), "mathml", _AFTER_CODE_SPANS)


def _attributes_section(cls: griffe.Class) -> griffe.DocstringSectionAttributes | None:
    """Return the `Attributes:` section of a class's docstring, or None if it has none."""
    # A dataclass has no signature yet, so parsing its docstring now would lose the types of its `Args:`.
    if not cls.docstring or "Attributes:" not in cls.docstring.value:
        return None
    return next(section for section in cls.docstring.parsed if isinstance(section, griffe.DocstringSectionAttributes))


def _inherit_attributes(cls: griffe.Class) -> None:
    """Add the attributes that a class's bases describe to its own `Attributes:` section."""
    sections = filter(None, map(_attributes_section, [*reversed(cls.mro()), cls]))
    entries = {entry.name: entry for section in sections for entry in section.value if entry.name != "internals"}
    if own := _attributes_section(cls):
        own.value = list(entries.values())
    elif entries and cls.docstring:
        cls.docstring.parsed.append(griffe.DocstringSectionAttributes(list(entries.values())))


def _spell_out_defaults(parent: griffe.Object) -> None:
    """Replace each default that names a constant of svjax by the constant's value, in all functions under `parent`."""
    for member in parent.members.values():
        if member.is_alias:
            continue
        _spell_out_defaults(member)
        for parameter in member.parameters if member.is_function else ():
            default = parameter.default
            if isinstance(default, griffe.ExprName) and default.canonical_path.startswith("svjax."):
                named = member.modules_collection[default.canonical_path]
                if named.is_attribute:
                    parameter.default = named.value


class PublicNames(griffe.Extension):
    """A Griffe extension that shows the reference what a user gets from `import svjax`."""

    def on_package(self, *, pkg: griffe.Module, **_: Any) -> None:
        _spell_out_defaults(pkg)
        # Type checkers see some verbs through signatures.pyi, which has no docstrings.
        for name, home in ast.literal_eval(str(pkg["_HOMES"].value)).items():
            pkg.set_member(name, griffe.Alias(name, f"svjax.{home}.{name}"))
            if pkg[name].is_class:
                _inherit_attributes(pkg[name].final_target)
