"""The [[obstacle]] tables of a case."""

from elastodyn.case.boundaries import rigid_motion
from elastodyn.case.reader import Reader
from elastodyn.case.schema import Table, within
from elastodyn.mechanics.motions import Rotation
from elastodyn.mechanics.obstacles import Obstacle


def build_obstacle(reader: Reader, label: str, table: Table) -> Obstacle:
    displacement = reader.vector(f"{label}.displacement", table.get("displacement"), allow_free=True)
    numeric = table.keys() & {
        "point",
        "normal",
        "centre",
        "radius",
        "axis",
        "friction",
        "mass",
        "velocity",
        "points",
        "scale",
    }
    numbers = {key: reader.constant(f"{label}.{key}", table[key]) for key in sorted(numeric)}
    rotation = rigid_motion(reader, f"{label}.rotation", Rotation, table.get("rotation"))
    with within(label, table):
        return Obstacle(**table | numbers | {"displacement": displacement, "rotation": rotation})
