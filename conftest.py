"""What the tests and the notebooks share. Workers, kernels and other child processes inherit it."""

import os

# An idle thread of OpenBLAS spins for 2^28 cycles before it sleeps, which can double a test's processor time.
# With 2^12 it sleeps at once, and the tests keep the threads that users have. It is read as NumPy is loaded.
os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "12")
