"""Nested containers of arrays, as JSON and a list of named arrays."""

from collections.abc import Mapping
from typing import TypeAlias

import numpy as np

from ..backend.arrays import PyTree

Outline: TypeAlias = "str | None | dict[str, list[list[Outline | int]]]"
"""An array's name, None, or the kind of a container with its `[key, outline]` items."""

_SEQUENCES = {"list": list, "tuple": tuple}


def _items(node: PyTree) -> list[tuple[str | int, PyTree]] | None:
    """Return the children of any container that JAX knows, by key, attribute or place."""
    import jax

    children = jax.tree.leaves_with_path(node, is_leaf=lambda child: child is not node)
    if children and not children[0][0]:
        return None
    items: list[tuple[str | int, PyTree]] = []
    for (step,), child in children:
        key = getattr(step, "key", getattr(step, "idx", None))
        name = key if isinstance(key, str | int) else jax.tree_util.keystr((step,), simple=True)
        items.append((name, child))
    return items


def pack(tree: PyTree, name: str, arrays: dict[str, np.ndarray]) -> Outline:
    """Return a tree's outline. Its arrays go into `arrays`, under names that start with `name`.

    Any container but a plain list or tuple becomes a dict, since rebuilding it would run its code.
    """
    if tree is None:
        return None
    if (items := _items(tree)) is None:
        arrays[name] = np.asarray(tree)
        return name
    kind = type(tree).__name__ if type(tree) in _SEQUENCES.values() else "dict"
    return {
        kind: [[key, pack(child, f"{name}_{i}", arrays)] for i, (key, child) in enumerate(items)]
    }


def unpack(outline: PyTree, arrays: Mapping[str, np.ndarray]) -> PyTree:
    if outline is None or isinstance(outline, str):
        return None if outline is None else arrays[outline]
    kind = list(outline)[0]
    children = {item[0]: unpack(item[1], arrays) for item in outline[kind]}
    return children if kind == "dict" else _SEQUENCES[kind](children.values())
