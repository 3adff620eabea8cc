"""The formulas of the time integrators. They use only the interface that a user's own scheme has."""

from elastodyn.schemes.base import Scheme
from elastodyn.schemes.explicit import Explicit
from elastodyn.schemes.implicit import BDF2, GeneralizedAlpha
from elastodyn.schemes.kadapa import Kadapa
from elastodyn.schemes.semi_implicit import FEBDF2, MSBDF2

SCHEMES: dict[str, type[Scheme]] = {
    "febdf2": FEBDF2,
    "msbdf2": MSBDF2,
    "kadapa": Kadapa,
    "explicit": Explicit,
    "bdf2": BDF2,
    "generalized-alpha": GeneralizedAlpha,
}
