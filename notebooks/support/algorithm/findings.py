"""What the text and the paper say of Algorithm 3.2, set against the results."""

from collections.abc import Mapping

from chanceopt import Result
from support.algorithm import variants
from support.algorithm.applications import GAS, SEPARATOR
from support.algorithm.delay import Delay
from support.algorithm.parameters import Parameters
from support.shared.findings import Claim, Findings, Headline, Statement
from support.shared.wording import rounded

NEARED = 0.1  # a late error below this share of the largest bears Lemma 3.1 out
USUALLY = 0.95  # the share of late updates at which i^k = i(x^k) would bear Section 3.3 out


def transcription(params: Parameters, mine: Result, library: Result) -> Findings:
    difference = abs(mine.x - library.x).max()
    yield Statement("the generator ends where SGD does", difference <= 1e-9, f"{difference:.2g} apart")


def delays(params: Parameters, by_application: Mapping[str, Delay]) -> Findings:
    left = max(delay.late.error.median() / delay.looked_at.error.max() for delay in by_application.values())
    nears = left < NEARED
    ours = f"the median late error is at most {rounded(100 * left, 1)}% of the largest"
    yield Claim("Lemma 3.1", "the delayed quantile nears the exact one", "error → 0", ours, nears)

    shares = {name: delay.late.same_index.mean() for name, delay in by_application.items()}
    usually = min(shares.values()) >= USUALLY
    listed = ", ".join(f"{share:.0%} ({name})" for name, share in shares.items())
    ours = f"in {listed} of late updates"
    yield Claim("Section 3.3", "the delayed index becomes the exact one", "for large k", ours, usually)
    if nears and not usually:
        yield Headline(
            "The delayed quantile nears the exact one, as Lemma 3.1 says. But the paper's argument for "
            f"convergence also needs the same scenario to realise both, and that holds only {ours}."
        )

    for name, delay in by_application.items():
        claim = f"one scenario realises the quantile ({name})"
        ours = f"ties in {delay.tied:,} of {delay.updates:,} updates"
        yield Claim("Section 3.1", claim, "always", ours, not delay.tied)


def comparison(params: Parameters, runs: variants.Runs) -> Findings:
    """The reader may have added methods, or removed some."""
    losses = variants.means(runs).loss
    for text, application, better, worse in (
        ("a falling step slows the separator down", SEPARATOR, "SGD", "falling step"),
        ("the averaged gradient helps on the gas network", GAS, "averaged gradient", "SGD"),
    ):
        if {better, worse} <= set(losses[application].index):
            lower, higher = losses[application][[better, worse]]
            yield Statement(text, lower < higher, f"losses: {better} {lower:.2%}, {worse} {higher:.2%}")
    yield Statement("on average, no method beats Auto", losses.min() >= 0, f"a loss of {losses.min():.2%}")
