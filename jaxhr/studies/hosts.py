"""What the hosts of a cluster must agree on before they share a study."""

import hashlib
from collections.abc import Mapping, Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax.experimental import multihost_utils

from ..backend import Array, is_traced


class Hosts:
    """The processes that own some devices. Under `jit` they cannot talk, and each acts alone."""

    def __init__(self, devices: Sequence[jax.Device]) -> None:
        owners = {device.process_index for device in devices}
        self.several = len(owners) > 1 and not is_traced(jnp.zeros(()))
        self.is_first = not self.several or jax.process_index() == 0

    def from_first(self, value: Array) -> Array:
        return multihost_utils.broadcast_one_to_all(value) if self.several else value

    def _from_each(self, message: bytes) -> list[bytes]:
        if not self.several:
            return [message]
        rows = multihost_utils.process_allgather(np.frombuffer(message, np.uint8))
        return [row.tobytes() for row in rows]

    def least(self, size: int) -> int:
        """Return the smallest of the hosts' sizes."""
        return min(map(int.from_bytes, self._from_each(min(size, 2**63).to_bytes(8))))

    def check_same(self, facts: Mapping[str, object]) -> None:
        """Raise on every host if one has another value for any of these facts."""
        for name, value in facts.items():
            digests = self._from_each(hashlib.sha256(repr(value).encode()).digest())
            if others := [host for host, digest in enumerate(digests) if digest != digests[0]]:
                raise ValueError(
                    f"host {others[0]} and host 0 have different {name}, so their replications "
                    "cannot be mixed; make the same call on every host, or give each a study of "
                    "its own with jax.default_device(jax.local_devices()[0])"
                )
