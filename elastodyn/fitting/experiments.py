"""What a material would have given in each test, with its derivatives in the unknown constants."""

import math
from abc import ABC, abstractmethod

import numpy as np

from elastodyn.errors import InputError
from elastodyn.fitting.constants import Constants
from elastodyn.fitting.measurements import Measurement
from elastodyn.mechanics.prony import prony_terms
from elastodyn.specimens.specimen import STEP, Specimen


class Experiment(ABC):
    def __init__(self, measured: Measurement, constants: Constants) -> None:
        self.measured, self._constants = measured, constants

    @abstractmethod
    def predict(self, x: np.ndarray) -> np.ndarray:
        """In the order of the measured values. NaN stands for a failure."""

    @abstractmethod
    def slopes(self, x: np.ndarray, among: np.ndarray) -> np.ndarray:
        """The derivatives in some of the unknowns, as columns."""


def stepped(x: np.ndarray, among: np.ndarray) -> np.ndarray:
    """A set of constants for each derivative."""
    return x + 1j * STEP * np.eye(len(x))[among]


class Homogeneous(Experiment):
    def __init__(self, measured: Measurement, constants: Constants, specimen: Specimen) -> None:
        super().__init__(measured, constants)
        self.specimen, base = specimen, constants.base
        is_soft = 0 < base.bulk_modulus < 100 * base.shear_modulus and "bulk" not in constants.names
        if measured.loads is None and (base.variables or (measured.mode == "uniaxial" and is_soft)):
            raise InputError(
                f"{measured.source}: moduli cannot be fitted with variables of your own, nor Young's with "
                f"so low "
                "a bulk modulus. Fit the stress against time"
            )

    def predict(self, x: np.ndarray) -> np.ndarray:
        return self._respond(x[None] + 0j)[0].real

    def slopes(self, x: np.ndarray, among: np.ndarray) -> np.ndarray:
        return self._respond(stepped(x, among)).imag.T / STEP

    def _respond(self, sets: np.ndarray) -> np.ndarray:
        measured, inputs = self.measured, self._constants.inputs(sets)
        if measured.loads is None:
            return self._moduli(sets, inputs)
        loads, steps = measured.loads, None
        if (times := measured.times) is not None:
            # The first strain comes at once, at t = 0 or at the first row if that is earlier.
            loads, steps = np.hstack([loads[:, :1], loads]), np.diff([min(times[0], 0)] * 2 + times.tolist())
            steps = np.maximum(steps, 1e-12 * (np.ptp(times) or 1))
        found = self.specimen.test(measured.mode, loads, steps, inputs)
        stress = found.true if measured.quantities[0] == "true stress" else found.nominal
        return stress[:, :, int(steps is not None) :].reshape(len(sets), -1)

    def _moduli(self, sets: np.ndarray, inputs: np.ndarray) -> np.ndarray:
        measured, material = self.measured, self._constants.unchecked(sets.T[:, :, None])
        is_shear, x = measured.mode == "simple-shear", measured.abscissa[1]
        loads = np.array([[-1e-5, 1e-5]]) + (not is_shear)
        long_term = (
            np.diff(self.specimen.elastic.test(measured.mode, loads, None, inputs).nominal[:, 0]) / 2e-5
        )
        terms, omega = prony_terms(material.prony), 2 * math.pi * x
        shares = {
            "relaxation_modulus": [term.gamma * np.exp(-x / term.tau) for term in terms] + [1 + 0 * x],
            "storage_modulus": [term.gamma * term.response(omega)[0] for term in terms] + [1 + 0 * x],
            "loss_modulus": [term.gamma * term.response(omega)[1] for term in terms] + [0 * x],
        }
        moduli = {name: long_term * sum(shares[name]) for name in shares}
        moduli["loss_modulus"] = moduli["loss_modulus"] + material.viscosity * omega * (
            0.5 if is_shear else 1.5
        )
        return np.hstack([moduli[name] for name in measured.quantities])
