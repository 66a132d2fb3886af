"""Parameters for tests that compile a program for each."""

import pytest


def with_thorough(values, thorough):
    """`values`, of which those in `thorough` run only with --thorough."""
    return [pytest.param(value, marks=[pytest.mark.thorough] * (value in thorough)) for value in values]
