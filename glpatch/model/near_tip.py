"""The singular elastic field at a crack's tip, for a stress intensity factor of 1.

It comes from the complex potentials A sqrt(z) and (conj(A) - A / 2) sqrt(z), with
A = (K_I - i K_II) / sqrt(2 pi). Here z is the position from the tip, with the crack on its negative axis.
"""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class NearTipField:
    """The auxiliary field of an interaction integral. Its tensors are (2, 2, places, samples), in x and y.

    Attributes:
        mode: 1 or 2.
        shear: The shear modulus.
        kolosov: Kolosov's constant: 3 - 4 nu in plane strain, and (3 - nu) / (1 + nu) in plane stress.
        heading: The direction in which the crack would grow, as a complex number of length 1.
        root: sqrt(z) at each place, which tells the crack's two faces apart.
    """

    mode: int
    shear: np.ndarray
    kolosov: np.ndarray
    heading: np.ndarray
    root: np.ndarray

    @property
    def modulus(self) -> np.ndarray:
        """The effective Young's modulus, with which J = K**2 / modulus."""
        return 8 * self.shear / (self.kolosov + 1)

    @property
    def _amplitude(self) -> complex:
        return (1 if self.mode == 1 else -1j) / np.sqrt(2 * np.pi)

    def gradient(self) -> np.ndarray:
        """Return that of the displacement."""
        amplitude = self._amplitude
        conjugate = np.conj(self._amplitude)
        inverse = 1 / self.root
        mirrored = inverse.conj()
        turn = (self.root * mirrored) ** 2
        by_z = self.kolosov * amplitude / 2 * inverse - conjugate / 2 * mirrored
        by_conjugate = (conjugate * (turn + 1) / 4 - amplitude / 2) * mirrored
        return self._tensor(by_z, by_conjugate)

    def gradient_slope(self) -> np.ndarray:
        """Return the derivative of `gradient` along the heading."""
        amplitude = self._amplitude
        conjugate = np.conj(self._amplitude)
        inverse = self.root**-3
        mirrored = inverse.conj()
        turn = (self.root / self.root.conj()) ** 2
        by_z = (conjugate * mirrored - self.kolosov * amplitude * inverse) / 4
        by_conjugate = (conjugate * (1 - 3 * turn) / 8 + amplitude / 4) * mirrored
        return self._tensor(by_z, by_conjugate)

    def stress(self, gradient: np.ndarray) -> np.ndarray:
        """Apply Hooke's law in the plane to the gradient of a displacement."""
        lame = self.shear * (3 - self.kolosov) / (self.kolosov - 1)
        stress = self.shear * (gradient + gradient.swapaxes(0, 1))
        swelling = lame * (gradient[0, 0] + gradient[1, 1])
        stress[0, 0] += swelling
        stress[1, 1] += swelling
        return stress

    def _tensor(self, by_z: np.ndarray, by_conjugate: np.ndarray) -> np.ndarray:
        """Take the derivatives of 2 shear (u + i v) by z and by conj(z), in the crack's own axes."""
        by_conjugate = by_conjugate * self.heading**2
        by_x = (by_z + by_conjugate) / (2 * self.shear)
        by_y = 1j * (by_z - by_conjugate) / (2 * self.shear)
        return np.array([[by_x.real, by_y.real], [by_x.imag, by_y.imag]])
