"""The law of independent groups of variables, each of which has a law of its own."""

from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from ...backend import Array, Ops
from ...model.integration import BATCHES
from .fields import AnyLaw, FieldLaw, indices, of_variables
from .laws import LAWS, Law

MIXED = "mixed"
LAW_NAMES = (*LAWS, MIXED)


class Group(NamedTuple):
    """One group of a `Grouped` law. Its indices are floats, so that it has a gradient."""

    variables: Array
    entries: Array
    """The entries of its variables' vectors that count."""
    law: AnyLaw
    """Its kind of law and any kriging residual, with empty `depths` and `roots`."""


class Part(NamedTuple):
    """Some variables, with their whole law."""

    variables: Array
    law: AnyLaw

    def dense(self, ops: Ops) -> Law:
        """Return the law, with all of its vectors written out."""
        return of_variables(ops, self.law, np.arange(len(self.variables)))


def _with_vectors(law: AnyLaw, depths: Array, roots: Array) -> AnyLaw:
    if isinstance(law, FieldLaw):
        return law._replace(kriged=law.kriged._replace(depths=depths, roots=roots))
    return law._replace(depths=depths, roots=roots)


def _convolved(ops: Ops, first: Array, second: Array) -> Array:
    """Return the distribution of the sum of two independent counts, for each row."""
    size, others = first.shape[1], second.shape[1]
    rest = np.arange(size + others - 1)[:, None] - np.arange(others) + others - 1
    padded = ops.xp.pad(first, ((0, 0), (others - 1, others - 1)))
    return (padded[:, rest] * second[:, None]).sum(axis=-1)


class Grouped(NamedTuple):
    """Independent groups. `depths` and `roots` hold the vectors of all, as under one law."""

    depths: Array
    roots: Array
    groups: tuple[Group, ...]

    @property
    def name(self) -> str:
        names = {group.law.name for group in self.groups}
        return names.pop() if len(names) == 1 else MIXED

    def counts(self, ops: Ops, q: Array, points: int) -> Array:
        """Convolve the groups' counts. The batches scatter about the answer from their means."""
        xp, masses = ops.xp, ops.xp.ones((1 + BATCHES, 1), q.dtype)
        for part in parts_of(ops, self):
            own = q[part.variables]
            batches = part.dense(ops).counts(ops, own, points) if len(own) > 1 else own
            batches = xp.broadcast_to(batches, (BATCHES, len(own)))
            at_least = xp.concatenate([batches.mean(axis=0, keepdims=True), batches])
            at_least = xp.pad(at_least, ((0, 0), (1, 1)), constant_values=((0, 0), (1, 0)))
            masses = _convolved(ops, masses, at_least[:, :-1] - at_least[:, 1:])
        at_least = xp.cumsum(masses[:, :0:-1], axis=1)[:, ::-1]
        return at_least[0] + (at_least[1:] - at_least[1:].mean(axis=0))


JointLaw: TypeAlias = AnyLaw | Grouped


def parts_of(ops: Ops, law: JointLaw) -> list[Part]:
    """Return the independent parts of any law."""
    if not isinstance(law, Grouped):
        return [Part(np.arange(law.roots.shape[1]), law)]
    parts = []
    for group in law.groups:
        variables, entries = indices(ops, group.variables), indices(ops, group.entries)
        roots = law.roots[:, variables[:, None], entries]
        parts.append(Part(variables, _with_vectors(group.law, law.depths, roots)))
    return parts


def joined(parts: Sequence[Part]) -> JointLaw:
    """Return the law of independent parts, on the host. Their entries follow each other."""
    if len(parts) == 1:
        return parts[0].law
    depths, ends = parts[0].law.depths, np.cumsum([part.law.roots.shape[-1] for part in parts])
    roots = np.zeros((len(depths), sum(len(part.variables) for part in parts), ends[-1]))
    groups, empty = [], np.zeros(0)
    for (variables, law), entries in zip(parts, np.split(np.arange(ends[-1]), ends), strict=False):
        roots[:, variables[:, None], entries] = law.roots
        groups.append(Group(1.0 * variables, 1.0 * entries, _with_vectors(law, empty, empty)))
    return Grouped(depths, roots, tuple(groups))


def among(ops: Ops, law: JointLaw, variables: np.ndarray) -> Law | Grouped:
    """Return the law of some variables, for their probabilities. Any groups must be concrete."""
    if not isinstance(law, Grouped):
        return of_variables(ops, law, variables)
    groups = []
    for group in law.groups:
        own, part = np.asarray(group.variables).round(), group.law
        _, kept, places = np.intersect1d(own, variables, return_indices=True)
        if isinstance(part, FieldLaw):
            part = part._replace(
                remainder=part.remainder._replace(slots=part.remainder.slots[kept])
            )
        groups += [Group(places.astype(own.dtype), group.entries, part)] * bool(kept.size)
    return Grouped(law.depths, law.roots[:, variables], tuple(groups))
