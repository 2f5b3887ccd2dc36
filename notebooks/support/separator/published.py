"""Table 5 of the paper."""

import numpy as np
import pandas as pd

from chanceopt.applications.separator import VOLTS

LARGEST = 100_000  # its largest sample
TABLE_5 = pd.DataFrame(
    [
        (19308, 0.178, 1.088, 0.116, 36, 23),
        (22337, 0.211, 1.058, 0.101, 69, 51),
        (23732, 0.227, 1.043, 0.1, 531, 480),
    ],
    index=[1_000, 10_000, LARGEST],
    columns=["U", "gap", "field", "new", "total", "g"],
)
LAST_ROW = TABLE_5.loc[LARGEST]
# The paper gives the gap and not the places of the electrodes, so we put them symmetrically.
DESIGN = np.array([LAST_ROW.U / VOLTS, -LAST_ROW.gap / 2, LAST_ROW.gap / 2])
