"""The limit on BLAS threads is undone, and does not keep other threads from setting their own."""

from concurrent.futures import ThreadPoolExecutor

from threadpoolctl import threadpool_limits

from chanceopt.methods.sqp.blas import blas_libraries, one_thread


def counts():
    return {library["num_threads"] for library in blas_libraries().info()}


def counts_under(limit):
    with limit():
        return counts()


def test_another_thread_can_set_a_limit_afterwards():
    with threadpool_limits(2), ThreadPoolExecutor(1) as other:
        before = counts()
        assert counts_under(one_thread) <= {1}
        assert counts() == before
        assert other.submit(counts_under, lambda: threadpool_limits(1)).result() <= {1}
