from cbopt.control import blas


def test_the_last_caller_to_leave_restores_the_thread_count(monkeypatch):
    counts = [8]
    monkeypatch.setattr(blas, "_controls", lambda: (lambda: counts[-1], counts.append))
    first, second = blas.one_blas_thread(), blas.one_blas_thread()
    first.__enter__()
    second.__enter__()
    first.__exit__(None, None, None)
    assert counts[-1] == 1
    second.__exit__(None, None, None)
    assert counts[-1] == 8


def test_numpy_is_held_to_one_thread_and_released():
    get_count = blas._controls()[0]
    before = get_count()
    with blas.one_blas_thread():
        assert get_count() == 1
    assert get_count() == before
