from threadpoolctl import threadpool_info, threadpool_limits

from cbopt.control.blas import one_blas_thread


def thread_counts():
    return {each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas"}


def test_the_last_caller_to_leave_restores_the_thread_count():
    with threadpool_limits(2, "blas"):
        before, first, second = thread_counts(), one_blas_thread(), one_blas_thread()
        first.__enter__()
        second.__enter__()
        first.__exit__(None, None, None)
        assert thread_counts() == {1}
        second.__exit__(None, None, None)
        assert thread_counts() == before
