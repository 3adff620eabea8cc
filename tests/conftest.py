import pytest

# With the wheels, DOLFINx finds its MPI library only if this import comes first.
import elastodyn  # noqa: F401


def pytest_configure(config):
    config.addinivalue_line("markers", "slow: left to make test-all")
    config.addinivalue_line("markers", "slow_variants: slow, but for its first set of parameters")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    seen = set()
    for item in items:
        if item.get_closest_marker("slow_variants") and item.function in seen:
            item.add_marker("slow")
        seen.add(item.function)
