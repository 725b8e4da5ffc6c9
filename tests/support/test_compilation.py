import numba

from tnbp.support.compiled.events import announce_compilation, timed_warm


def test_compilation_is_announced_once_and_its_work_is_timed_again(capsys):
    double, calls = numba.njit(lambda x: 2 * x), []

    def work():
        calls.append(double(2) + double(0.5))
        return len(calls)

    with announce_compilation():
        assert timed_warm(work)[0] == 2
    with announce_compilation():
        assert timed_warm(work)[0] == 3
    assert capsys.readouterr().err.count("Compiling") == 1
