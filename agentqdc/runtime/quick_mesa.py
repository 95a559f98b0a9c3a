"""Mesa, loaded on a thread of its own.

Mesa inspects every frame of the stack as it loads, which takes up to a second at the bottom of a chain of imports.
"""

import contextlib
import importlib
import threading
import warnings


def _load() -> None:
    with contextlib.suppress(Exception):  # the import below reports it
        importlib.import_module("mesa")


# In a notebook, Mesa's own progress bars ask for a package that we never use.
warnings.filterwarnings("ignore", "IProgress not found")
_loader = threading.Thread(target=_load)
_loader.start()
_loader.join()

import mesa  # noqa: E402

__all__ = ["mesa"]
