"""The Dosepath application, in floors: each package imports only those below it."""

import os

# Before numpy loads: the matrices are small, and requests and workers already share the cores.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
