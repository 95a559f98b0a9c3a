"""What a wheel holds."""

import fnmatch
import tomllib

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
