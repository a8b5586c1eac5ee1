"""Describe what a program can rely on: every public name, argument and flag.

To pin a release, run this file on it and keep what it prints beside this one, named after its commit. Where a
function only passed `**options` on, the file may name those options instead.
"""

import inspect
import json

import svjax
from svjax.cli import main

# Users make these classes themselves. The others are made for them.
CONSTRUCTED = {"Model", "Priors", "Params", "Chain", "Gaussian", "Mixture", "Observation"}
CONSTRUCTED |= {"FactorModel", "FactorPriors", "VAR", "VARPriors"}
# The fields of a sampler's state that the API page names. The rest are internal.
STATE_FIELDS = {"params", "h", "root", "y", "outliers", "tightness"}
FACTOR_STATE_FIELDS = {"params", "h", "g", "f"}


def arguments(function):
    """Each argument's name, kind and default, in order."""
    found = inspect.signature(function).parameters.values()
    return [f"{p.name} {p.kind.name} {'' if p.default is p.empty else repr(p.default)}".strip() for p in found]


def describe_class(name, kind):
    if issubclass(kind, BaseException):
        return {name: [base.__name__ for base in reversed(kind.__mro__)]}
    members = {*dir(kind), *getattr(kind, "__dataclass_fields__", ())} - {*dir(tuple), "internals"}
    found = {name: arguments(kind) if kind.__name__ in CONSTRUCTED else []}
    if kind.__name__.endswith("State"):
        members &= FACTOR_STATE_FIELDS if kind.__name__ == "FactorState" else STATE_FIELDS
    elif hasattr(kind, "_fields"):
        found[f"{name} fields"] = list(kind._fields)
    for member in sorted(member for member in members if member[0] != "_"):
        value = getattr(kind, member, None)
        found[f"{name}.{member}"] = arguments(value) if callable(value) else []
    return found


def describe(name, value):
    if inspect.ismodule(value):
        parts = [describe(f"{name}.{member}", getattr(value, member)) for member in value.__all__]
        return {key: facts for part in parts for key, facts in part.items()}
    if inspect.isclass(value):
        return describe_class(name, value)
    return {name: arguments(value) if callable(value) else []}


def flags():
    found = {}
    for name, command in main.commands.items():
        found[f"svjax {name}"] = [p.name for p in command.params if p.param_type_name == "argument"]
        for option in (p for p in command.params if p.param_type_name == "option"):
            facts = [f"flag={option.is_flag} repeatable={option.multiple}", *getattr(option.type, "choices", ())]
            found |= {f"svjax {name} {flag}": facts for flag in option.opts + option.secondary_opts}
    return found


def surface():
    return describe("svjax", svjax) | flags()


if __name__ == "__main__":
    print("{\n" + ",\n".join(f"{json.dumps(name)}: {json.dumps(facts)}" for name, facts in surface().items()) + "\n}")
