import numpy as np
import pytest

from ecgcodec_builtin.networks import Network, train_levenberg_marquardt, train_rprop

XOR_INPUTS = np.array([[-1.0, -1], [-1, 1], [1, -1], [1, 1]])
XOR_TARGETS = np.array([[0.0], [1], [1], [0]])


def test_derivatives_equal_finite_differences():
    network = Network.start((3, 4, 3, 2), ("tanh", "linear", "logistic"))
    inputs = np.random.default_rng(0).uniform(-1, 1, (5, 3))
    nudged = [
        network.with_parameters(network.parameters + 1e-7 * unit)(inputs)
        for unit in np.eye(len(network.parameters))
    ]
    expected = np.stack([(outputs - network(inputs)).ravel() / 1e-7 for outputs in nudged], 1)
    trace = network.trace(inputs)
    errors = trace[-1] - 0.3
    np.testing.assert_allclose(network.jacobian(trace), expected, atol=1e-6)
    np.testing.assert_allclose(
        network.gradient(trace, errors), errors.ravel() @ expected, atol=1e-6
    )


def test_nguyen_widrow_weights_have_the_stated_length():
    weights, biases = Network.start((4, 7, 1), ("tanh", "linear")).layers[0]
    length = 0.7 * 7**0.25
    np.testing.assert_allclose(np.linalg.norm(weights, axis=0), length)
    np.testing.assert_allclose(np.abs(biases), length * np.abs(np.linspace(-1, 1, 7)))


@pytest.mark.parametrize("train", [train_levenberg_marquardt, train_rprop])
def test_trainer_learns_xor_and_leaves_its_input_alone(train):
    start = Network.start((2, 4, 1), ("tanh", "logistic"))
    before = start.parameters.copy()
    trained = train(start, XOR_INPUTS, XOR_TARGETS, goal=1e-4, epochs=300)
    assert np.mean((trained(XOR_INPUTS) - XOR_TARGETS) ** 2) <= 1e-4
    np.testing.assert_array_equal(start.parameters, before)


def test_rprop_grows_its_step_and_takes_back_one_that_overshoots():
    start = Network((1, 1), ("linear",), np.zeros(2))
    inputs, targets = np.zeros((1, 1)), np.full((1, 1), 2.0)
    biases = [
        train_rprop(start, inputs, targets, epochs=epochs, first_step=1).parameters[1]
        for epochs in (1, 2, 3, 4)
    ]
    assert biases == pytest.approx([1, 2.2, 1, 1.6])
