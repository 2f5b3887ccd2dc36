"""What the paper says of Algorithm 3.2, set against the notebook's measurements."""

import pandas as pd

from support.algorithm.parameters import Parameters
from support.shared.findings import Claim, Findings, Headline
from support.shared.wording import rounded

NEARED = 0.1  # a late error below this share of the largest bears Lemma 3.1 out
USUALLY = 0.95  # the share of late updates at which i^k = i(x^k) would bear Section 3.3 out


def lemma(params: Parameters, measured: pd.DataFrame) -> Findings:
    """`measured` has a row for each application."""
    left = (measured["late error, median"] / measured["largest error"]).max()
    nears = left < NEARED
    ours = f"the median late error is at most {rounded(100 * left, 1)}% of the largest"
    yield Claim("Lemma 3.1", "the delayed quantile nears the exact one", "error → 0", ours, nears)

    shares = measured["late updates with the exact index"]
    usually = shares.min() >= USUALLY
    listed = ", ".join(f"{share:.0%} ({name})" for name, share in shares.items())
    ours = f"in {listed} of late updates"
    yield Claim("Section 3.3", "the delayed index becomes the exact one", "for large k", ours, usually)
    if nears and not usually:
        yield Headline(
            "The delayed quantile nears the exact one, as Lemma 3.1 says. But the paper's argument for "
            f"convergence also needs the same scenario to realise both, and that holds only {ours}."
        )

    for name, tied in measured["updates with a tie"].items():
        ours = f"ties in {tied:,} of {measured.updates[name]:,} updates"
        yield Claim("Section 3.1", f"one scenario realises the quantile ({name})", "always", ours, not tied)
