"""The penalised information in its eigenvectors, from which come steps, whitening and covariances."""

from typing import NamedTuple

import numpy as np

from jcrr.runtime import blas

# A direction with less information than this has a standard error of over 30 on the scale of the link.
FLAT = 1e-3


class Spectrum(NamedTuple):
    sizes: np.ndarray
    directions: np.ndarray
    """Columns, such that directions' (information + penalty) directions = diag(sizes)."""
    scale: np.ndarray

    @classmethod
    def of(cls, information: np.ndarray, penalty: np.ndarray) -> "Spectrum":
        # Scaling keeps a huge penalty from drowning the small eigenvalues in rounding error.
        scale = 1 / np.sqrt(1 + penalty)
        with blas.sized_for(len(penalty)):
            sizes, vectors = np.linalg.eigh((information + np.diag(penalty)) * np.outer(scale, scale))
        return cls(sizes, vectors * scale[:, None], scale)

    def whitening(self, floor: float = 0.05) -> np.ndarray:
        return self.directions / np.sqrt(np.maximum(np.abs(self.sizes), floor))

    def gains(self, slopes: np.ndarray) -> np.ndarray:
        """Each direction's part of the Newton decrement, from the slopes along the directions."""
        return slopes**2 / np.maximum(np.abs(self.sizes), 1e-7)

    def part(self, z: np.ndarray, chosen: np.ndarray) -> np.ndarray:
        """The component of `z` along the chosen directions."""
        return self.directions[:, chosen] @ (z / self.scale**2 @ self.directions[:, chosen])

    def inverse(self, chosen: np.ndarray) -> np.ndarray:
        return self.directions[:, chosen] / self.sizes[chosen] @ self.directions[:, chosen].T
