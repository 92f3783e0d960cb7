"""`help()` answers for every public name."""

import doctest
import inspect
from typing import Any

import docstrings
import QuantLib as ql

import qlext


def test_each_public_name_describes_its_arguments_defaults_and_result():
    assert docstrings.all_faults() == []


def test_the_check_sees_each_kind_of_fault():
    def price(strike: Any, paths: int = 4, seed: int = 1, rule=None) -> float:
        """A price.

        Parameters
        ----------
        paths : int, default 8
            How many.
        seed : int
            Which.
        rule : str, optional
        spot : float
            Today's.
        """

    assert sorted(docstrings.faults(price)) == [
        "describes spot, which it does not take",
        "does not say what rule is",
        "does not say what strike is",
        "gives no default for seed",
        "gives the default of paths as default 8, and it is 4",
        "has no Returns",
        "lacks strike under Parameters",
        "says nothing of rule",
    ]


def test_the_examples_in_docstrings_hold():
    parser, runner = doctest.DocTestParser(), doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE)
    for name, value in docstrings.documented():
        runner.run(parser.get_doctest(inspect.getdoc(value), {"ql": ql, "qlext": qlext}, name, None, 0))
    assert runner.failures == 0
