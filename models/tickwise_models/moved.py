"""The modules that users' pickles name, and that have since moved."""

import sys
from collections.abc import Sequence
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType

_MOVED = {
    "tickwise_models.jit": "tickwise_models.numeric.jit",
    "tickwise_models.tree": "tickwise_models.members.tree",
    "tickwise_models.tree.forest": "tickwise_models.members.tree.forest",
    "tickwise_models.tsk": "tickwise_models.members.tsk",
    "tickwise_models.tsk.options": "tickwise_models.options.tsk",
}


class _MovedModules(MetaPathFinder, Loader):
    """Answers the import of an old name with a module whose attributes are the new one's."""

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        return ModuleSpec(name, self, is_package=True) if name in _MOVED else None

    def exec_module(self, module: ModuleType) -> None:
        moved = vars(import_module(_MOVED[module.__name__]))
        vars(module).update({k: v for k, v in moved.items() if not k.startswith("__")})


def install() -> None:
    sys.meta_path.append(_MovedModules())
