"""Counts the packed floating-point instructions in the machine code of each ODE kernel.

Run it as ``python benchmarks/vector_check.py``. It knows the assembly of x86-64 and of ARM.
"""

import re

import numpy as np
from numba import njit

from chanceopt.applications import fishing, separator

PACKED = re.compile(
    r"^\s*(v?(add|sub|mul|div|sqrt|fn?m(add|sub)\d+)pd\s|f(add|sub|mul|div|sqrt|ml[as]).*\.2d)", re.M
)


def packed_instructions() -> dict[str, int]:
    """For each kernel, the arithmetic instructions that act on several doubles at once.

    The counts of the two fishing gradients include the forward sweep that they call, ``_simulate``.
    With ``NUMBA_LOOP_VECTORIZE=0`` and an empty cache, every count is zero.
    """
    u, fish = np.zeros(20), fishing.scenarios(1, steps=20)
    x, particles = np.array([0.2, -0.1, 0.1]), separator.scenarios(1)
    fish.flags.writeable = particles.flags.writeable = False
    rows = np.zeros((7, 1))
    calls = [
        (fishing._simulate, (u, fish, np.zeros((21, 1)))),
        (fishing._final_stocks, (u, fish)),
        (fishing._mean_profit_gradient, (u, fish)),
        (fishing._depletion_gradients, (u, fish)),
        (separator._fall, (x, particles, 0.005, 0.5, np.zeros((0, 0, 0)))),
        (separator._step_back, (rows, rows, rows, -0.1, 0.1, 0.005, 1.0)),
    ]
    counts = {}
    for kernel, arguments in calls:
        # Numba cannot show the assembly of code that it loaded from its cache, so compile a copy.
        options = {name: value for name, value in kernel.targetoptions.items() if name != "nopython"}
        copy = njit(**options)(kernel.py_func)
        copy(*arguments)
        name = f"{kernel.__module__.rpartition('.')[2]}.{kernel.__name__}"
        counts[name] = len(PACKED.findall(copy.inspect_asm(copy.signatures[0])))
    return counts


if __name__ == "__main__":
    for kernel, count in packed_instructions().items():
        print(f"{kernel:35}{count:5}")
