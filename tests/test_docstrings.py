import doctest

import pytest

import edge


@pytest.mark.parametrize("name", edge.__all__)
def test_each_public_class_has_an_example_that_runs(name):
    runner = doctest.DocTestRunner()
    for example in doctest.DocTestFinder().find(getattr(edge, name), globs={}):
        runner.run(example)
    assert runner.tries and not runner.failures
