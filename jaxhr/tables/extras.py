"""Import a package of the `data` extra when it is first needed."""

import importlib
from types import ModuleType


def import_extra(name: str, purpose: str) -> ModuleType:
    try:
        return importlib.import_module(name)
    except ImportError as error:
        raise ImportError(
            f"{purpose} needs the package {name}; run pip install {name.partition('.')[0]}, "
            "or install jaxhr with its extra 'data'"
        ) from error
