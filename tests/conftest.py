# With the wheels, DOLFINx finds its MPI library only if this import comes first.
import elastodyn  # noqa: F401
