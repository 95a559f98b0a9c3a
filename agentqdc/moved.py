"""Import paths of earlier releases, which users' copies of the demos still use."""

import importlib
import importlib.abc
import importlib.machinery
import types

_MOVED = {
    "agentqdc.nodes.thesis_nv": "agentqdc.studies.surface_code.thesis_nv",
    "agentqdc.protocols.nv_ghz": "agentqdc.studies.surface_code.nv_ghz",
    "agentqdc.studies.surface_code.threshold": "agentqdc.codes.threshold",
}


class MovedModules(importlib.abc.MetaPathFinder, importlib.abc.Loader):
    """Gives an old path the contents of its module, without the lower package importing the higher one."""

    def find_spec(self, fullname: str, *details: object, **more: object) -> importlib.machinery.ModuleSpec | None:
        return importlib.machinery.ModuleSpec(fullname, self) if fullname in _MOVED else None

    def exec_module(self, module: types.ModuleType) -> None:
        contents = vars(importlib.import_module(_MOVED[module.__name__]))
        vars(module).update({name: value for name, value in contents.items() if not name.startswith("__")})
