"""A user can name every type that the package hands back, and the tools that do not run code see it too."""

import ast
import inspect
import re
import sys
import typing
from importlib import import_module
from pathlib import Path

import pandas as pd
import xarray

import rare_dist as rd

ROOT = Path(__file__).resolve().parents[1]
PUBLIC = {name: getattr(rd, name) for name in rd.__all__}
IMPORTED_LATE = {"xarray": xarray, "pandas": pd, "pd": pd, **PUBLIC}


def types_in(hint, module):
    """The package's own classes in an annotation, which may be text."""
    if isinstance(hint, typing.ForwardRef):
        hint = hint.__forward_arg__
    if isinstance(hint, str):
        hint = eval(hint, IMPORTED_LATE | vars(sys.modules[module]))
    if typing.get_origin(hint) is typing.Literal:
        return set()
    if parts := typing.get_args(hint):
        return {kind for part in parts for kind in types_in(part, module)}
    return {hint} if inspect.isclass(hint) and hint.__module__.startswith("rare_dist.") else set()


def handed_back(thing):
    """The types that a function returns, or that a class's or a module's public members have or return."""
    if inspect.ismodule(thing):
        own = [
            name
            for name, member in vars(thing).items()
            if getattr(member, "__module__", "") == thing.__name__
        ]
        names = [name for name in getattr(thing, "__all__", own) if name[0] != "_"]
        return {kind for name in names for kind in handed_back(getattr(thing, name))}
    if inspect.isclass(thing):
        found = set()
        for base in [base for base in thing.__mro__ if base.__module__.startswith(("rare_dist.", __name__))]:
            for name, hint in inspect.get_annotations(base).items():
                found |= types_in(hint, base.__module__) if name[0] != "_" else set()
            for name, member in vars(base).items():
                found |= handed_back(member) if name[0] != "_" else set()
        return found
    for wrapped in ("fget", "func", "__func__"):
        thing = getattr(thing, wrapped, thing)
    return (
        types_in(thing.__annotations__.get("return"), thing.__module__)
        if inspect.isfunction(thing)
        else set()
    )


def test_every_type_that_is_handed_back_is_exported():
    hidden = {name: handed_back(thing) - set(PUBLIC.values()) for name, thing in PUBLIC.items()}
    assert {name: kinds for name, kinds in hidden.items() if kinds} == {}


def test_types_are_found_in_fields_properties_methods_and_text():
    class Made:
        field: "tuple[Twin, ...] | None"  # noqa: F821
        _private: rd.Sweep

        @property
        def rows(self) -> list[rd.TrackRow]: ...

        @classmethod
        def of(cls, argument: rd.Problem) -> rd.Fit: ...

    assert handed_back(Made) == {rd.Twin, rd.TrackRow, rd.Fit}


def test_type_checkers_import_what_a_program_gets():
    tree = ast.parse(Path(rd.__file__).read_text(encoding="utf-8"))
    (block,) = [node for node in tree.body if isinstance(node, ast.If)]
    imported = {
        alias.asname or alias.name: getattr(import_module(f".{line.module or ''}", "rare_dist"), alias.name)
        for line in block.body
        for alias in line.names
    }
    assert imported == PUBLIC
    assert sorted([*rd._HOMES, *rd._MODULES]) == sorted(rd.__all__)


def test_the_reference_has_every_public_name_once():
    pages = [page.read_text(encoding="utf-8") for page in (ROOT / "docs" / "reference").glob("*.md")]
    assert sorted(re.findall(r"^::: rare_dist\.(\w+)$", "\n".join(pages), re.MULTILINE)) == sorted(rd.__all__)
