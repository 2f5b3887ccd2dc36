"""Swaps of binding scenarios for given-up ones: the search that `polish` asks for, and that atoms need."""

import numpy as np

from chanceopt.methods.auto.discarding.exchange import MANY, Exchange
from chanceopt.methods.auto.sample.approximation import binding

PATIENCE = 30  # the search ends when so many swaps in a row have failed
SWAPS_PER_PATIENCE = 3  # or after so many times as many in all
SWAP_ENTRIES = 300_000  # or when their number times the cost of a step, n (n + OVERHEAD), reaches this
OVERHEAD = 20
# A failed swap counts once more for each so many failures: up to MANY, or with atoms up to the second.
FAILURES_PER_WEIGHT, ATOM_FAILURES = 50, 100
BLUR_EVERY, UPHILL_EVERY = 3, 4  # every so many failed swaps, one is made at random, or taken even if worse
# With up to so many failures and variables, a polish also begins anew so often, at this distance in scales.
FEW_FAILURES, FEW_VARIABLES, RESTARTS, AROUND = 50, 30, 4, 0.3
RESTART_PATIENCE = 3  # the swaps from there have one part in so many of the patience
# A swap releases up to one more scenario for each so many failed swaps, and for each so many that bind.
FAILED_PER_RELEASE, BINDING_PER_RELEASE = 2, 4
DEARER = 1.3  # a price this many times the smoothed problem's shows kept scenarios that pull apart


def swap(exchange: Exchange, patience: int) -> None:
    failed, n = 0, len(exchange.now.x)
    for _ in range(min(SWAPS_PER_PATIENCE * patience, SWAP_ENTRIES // (n * (n + OVERHEAD)))):
        screens = [screen for screen in exchange.screens if worth_swapping(exchange, screen.c)]
        if not screens:
            break
        screen = screens[exchange.rng.integers(len(screens))]
        weight = 1 + min(screen.allowed, ATOM_FAILURES if screen.has_atoms else MANY) // FAILURES_PER_WEIGHT
        if failed + weight > patience:
            break
        failed = 0 if release(exchange, screen.c, failed) else failed + weight


def swap_from_elsewhere(exchange: Exchange, patience: int) -> None:
    """With few failures there are many local optima. Begin anew with those of designs around the best."""
    scale, region = exchange.saa.scales.variables, exchange.saa.run.region
    few = min(screen.allowed for screen in exchange.screens) <= FEW_FAILURES and len(scale) <= FEW_VARIABLES
    for _ in range(RESTARTS if few and np.isfinite(exchange.best.cost) else 0):
        x = exchange.best.x
        elsewhere = region.project(x + AROUND * scale * exchange.rng.normal(size=len(x)))
        exchange.attempt(exchange.saa.enforced_at(elsewhere), x, uphill=True)
        swap(exchange, patience // RESTART_PATIENCE)


def worth_swapping(exchange: Exchange, c: int) -> bool:
    screen = exchange.screens[c]
    if not (screen.joint and exchange.binds(c)):
        return False
    if screen.has_atoms or screen.allowed <= MANY:
        return exchange.accuracy.thorough
    price, smoothed_price = exchange.now.binding(c)[2].sum(), binding(exchange.smoothed.descent, c)[2].sum()
    return bool(price > DEARER * smoothed_price)


def release(exchange: Exchange, c: int, failed: int) -> bool:
    """Give up some binding scenarios too, move, and take back as many. Failures make it bolder."""
    now, rng, allowed = exchange.now, exchange.rng, exchange.screens[c].allowed
    most = 1 + failed // FAILED_PER_RELEASE + len(now.binding(c)[0]) // BINDING_PER_RELEASE
    count = min(allowed, 1 + int(rng.integers(most)))
    released, discarded = now.some_binding(c, count, rng), now.enforced[c].discarded.copy()
    discarded[released] = True
    enforced, blur = now.with_failures(c, discarded), int((failed + 1) % BLUR_EVERY == 0)
    if not 0 < len(released) <= allowed or discarded.all() or not exchange.is_new(enforced, salt=1 + blur):
        return False
    relaxed = exchange.solved(enforced, now.x)
    if not np.isfinite(relaxed.cost):
        return False
    swapped = relaxed.taken_back(c, released, blur, rng)
    return exchange.attempt(swapped, relaxed.x, uphill=(failed + 1) % UPHILL_EVERY == 0)
