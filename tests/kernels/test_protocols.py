"""The dense, the sparse and the traced encodings answer the same questions."""

import jax
import numpy as np
import pytest

import oracles
import qap_jax as qap
from qap_jax.kernels import encode
from qap_jax.kernels.dense.traced_encoding import Arrays, encode_arrays
from qap_jax.kernels.protocols import DeviceEncoding, DeviceInstance
from qap_jax.kernels.sparse import encode_sparse

pytestmark = pytest.mark.building_block

ON_THE_HOST = pytest.mark.parametrize("encoder", [encode, encode_sparse])


@ON_THE_HOST
def test_an_encoding_and_its_instance_follow_the_protocols(encoder):
    encoding = encoder(oracles.random_problem(6))
    assert isinstance(encoding, DeviceEncoding)
    assert isinstance(encoding.instance, DeviceInstance)
    assert encoding.instance.is_sparse == (encoder is encode_sparse)


def test_so_does_a_traced_encoding():
    def trace(matrix):
        encoding = encode_arrays(Arrays(matrix, matrix, *[None] * 5), symmetric=False)
        assert isinstance(encoding, DeviceEncoding)
        return encoding.assignment(encoding.instance.initial)

    assert jax.eval_shape(trace, np.ones((1, 6, 6), np.int32)).shape == (6,)


@ON_THE_HOST
def test_only_the_exchange_of_two_idle_items_keeps_the_canonical_form(encoder):
    flow, distance = np.random.default_rng(0).integers(1, 50, (2, 6, 6))
    flow[4:], flow[:, 4:] = 0, 0
    instance = encoder(qap.Problem(flow, distance)).instance
    forms = {
        (r, s): instance.canonical_form(np.int32(oracles.swapped(instance.initial, r, s)))
        for r in range(6)
        for s in range(r)
    }
    assert [pair for pair, form in forms.items() if form == instance.canonical_form(instance.initial)] == [(5, 4)]


@ON_THE_HOST
def test_stacks_have_one_signature_only_if_they_fit_one_program(encoder):
    def signature(kind, seed):
        instance = encoder(oracles.random_problem(6, kind, seed=seed)).instance
        return jax.tree.map(lambda array: np.asarray(array)[None], instance).stack_signature

    assert signature("symmetric", 0) == signature("symmetric", 1) != signature("asymmetric", 0)
