import gc
import os

from hypothesis import settings

# Tests already fill the cores, and threads inside small fits only slow them down.
for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
    os.environ.setdefault(name, "1")
os.environ.setdefault("MPLBACKEND", "Agg")

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=40)
settings.load_profile("seeded")


def pytest_collection_finish():
    # All that is imported stays, so the garbage collector need not go through it again and again.
    gc.freeze()
    gc.set_threshold(20_000)
