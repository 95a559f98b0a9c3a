"""What a wheel holds, and the public names."""

import fnmatch
import importlib
import inspect
import re
import tomllib

import typer.main

import agentqdc
from agentqdc import cli
from support import ROOT

SETUPTOOLS = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]


def source_files():
    """Each file with the dotted name of its folder."""
    for package, folder in SETUPTOOLS["package-dir"].items():
        for path in (ROOT / folder).rglob("*"):
            parts = path.relative_to(ROOT / folder).parts
            linked = package == "agentqdc" and f"agentqdc.{parts[0]}" in SETUPTOOLS["package-dir"]
            if path.is_file() and not linked and "__pycache__" not in parts:
                yield ".".join([package, *parts[:-1]]), path


def test_every_package_and_data_file_is_listed():
    files = list(source_files())
    assert sorted({package for package, _ in files}) == SETUPTOOLS["packages"]
    for _, path in files:
        assert any(fnmatch.fnmatch(path.name, pattern) for pattern in ["*.py", *SETUPTOOLS["package-data"]["*"]]), path


def parameters(function):
    marks = {inspect.Parameter.VAR_POSITIONAL: "*", inspect.Parameter.VAR_KEYWORD: "**"}
    found = inspect.signature(function).parameters.values()
    return ", ".join(marks.get(each.kind, "") + each.name for each in found if each.name not in ("self", "cls"))


def describe(label, value):
    if not inspect.isclass(value):
        yield f"{label}({parameters(value)})" if callable(value) else label
        return
    yield label
    ours = [kind for kind in value.__mro__ if kind.__module__.startswith("agentqdc")]
    for name in sorted({name for kind in ours for name in (*vars(kind), *inspect.get_annotations(kind))}):
        member = getattr(value, name, None)
        if name == "observables":  # Mesa 3.5 adds this to every subclass of Model
            continue
        if not name.startswith("_") or (name, value) == ("__init__", agentqdc.Simulation):
            yield (
                f"{label}.{name}({parameters(member)})"
                if inspect.isroutine(member) and not inspect.ismethoddescriptor(member)
                else f"{label}.{name}"
            )


def public_surface():
    for package in ("agentqdc", "agentqdc.compiler", "agentqdc.protocols", "agentqdc.studies.surface_code"):
        module = importlib.import_module(package)
        for name in sorted(module.__all__):
            yield from describe(f"{package}.{name}", getattr(module, name))
    for name, command in sorted(typer.main.get_command(cli.app).commands.items()):
        yield " ".join(["agentqdc", name, *(flag for option in command.params for flag in option.opts)])


def test_the_public_surface_is_the_one_we_promised():
    """Programs written against a release keep working, so add to public_surface.txt but take nothing away."""
    assert list(public_surface()) == (ROOT / "tests" / "public_surface.txt").read_text().splitlines()


def test_the_interface_page_names_everything_public():
    words = set(re.findall(r"[\w-]+", (ROOT / "docs" / "interface.md").read_text(encoding="utf-8")))
    assert {*agentqdc.__all__, *typer.main.get_command(cli.app).commands} <= words
