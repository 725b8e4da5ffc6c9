import pickle

from tnbp import TooCostlyError
from tnbp.support.advice import add_remedy, advised, cause_of, command_text


def test_cause_and_remedies_stay_apart_in_another_process():
    error = advised(TooCostlyError, "wide: 2^40; too wide", python="pass a=1", flags="pass --a 1")
    add_remedy(error, python="call g", flags="")
    error = pickle.loads(pickle.dumps(add_remedy(error, python="wait")))
    assert cause_of(error) == "wide: 2^40; too wide"
    assert str(error) == "wide: 2^40; too wide: pass a=1, or call g, or wait"
    assert command_text(error) == "wide: 2^40; too wide: pass --a 1, or wait"
