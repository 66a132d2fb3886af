"""Cells in bulk give what Python gives for each."""

import numpy as np
import pytest

from qap_jax.io.tables.bulk import numbering
from qap_jax.io.tables.bulk.numbering import Numbering, keys_of
from qap_jax.io.tables.bulk.spans import Spans


@pytest.mark.parametrize("collisions", [False, True])
def test_spellings_are_numbered_as_a_dict_would(collisions, monkeypatch):
    rng, table, known = np.random.default_rng(0), Numbering(), {}
    if collisions:
        # Then the order of a spelling's words makes no difference to its hash.
        monkeypatch.setattr(numbering, "_FACTORS", np.full(8, numbering._FACTORS[0]))
    pieces = ["12345678", "abcdefgh", "é", "x", "", "0"]
    for most in (1, 3, 2, 7, 12, 1):
        cells = ["".join(rng.choice(pieces, rng.integers(most + 1))) for _ in range(3000)]
        numbers = table.numbers(keys_of(Spans.of(cells)))
        known.update(dict.fromkeys(cells))
        assert [table.spellings[number] for number in numbers] == cells
    assert sorted(table.spellings) == sorted(known)
    assert collisions or table.spellings == list(known)


def test_plain_numbers_are_pythons_or_are_left_to_it():
    rng, read = np.random.default_rng(0), 0
    for _ in range(3000):
        cell = "".join(rng.choice(list("0123456789" * 4 + "..-/: é"), rng.integers(17)))
        if (values := Spans.of(["7", cell, "12"]).plain_numbers(".")) is not None:
            assert values.tolist() == [7, float(cell), 12], cell
            read += 1
    assert 1000 < read < 2500
    assert Spans.of(["0", "10"]).whole_numbers(leading_zeros=False).tolist() == [0, 10]
    assert Spans.of(["07"]).whole_numbers(leading_zeros=False) is None
