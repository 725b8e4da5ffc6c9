from functools import reduce
from operator import xor

from hypothesis import given
from hypothesis import strategies as st

from tnbp.support.gf2_integers import Span, bits_of


@given(st.lists(st.integers(0, 31), max_size=9))
def test_each_dependent_column_gets_the_sum_that_starts_last(columns):
    def total(chosen):
        return reduce(xor, (columns[place] for place in bits_of(chosen)), 0)

    span = Span()
    for last, column in enumerate(columns):
        found = span.add(column, 1 << last, preference=last)
        sums = [chosen for chosen in range(1 << last, 2 << last) if total(chosen) == 0]
        assert found in (sums or [0])
        assert found & -found == max((chosen & -chosen for chosen in sums), default=0)
