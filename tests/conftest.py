import os

# Tests run one process a core, so threads inside BLAS would only contend.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("MPLBACKEND", "Agg")

from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    max_examples=8,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


def pytest_collection_modifyitems(items):
    """Begin with the families that share few kernels with the others.

    A second worker starts halfway down the list, at the contract, and compiles the rest meanwhile.
    """
    items.sort(key=lambda item: item.path.parent.name not in ("cointegration", "particles"))
