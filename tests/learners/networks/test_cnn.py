import numpy as np
import onnx
import pytest

from apneaflow.learners.networks.batches import (
    class_weights,
    undersample_by_subject,
    validation_subjects,
)
from apneaflow.learners.networks.cnn import CnnParams, fit_cnn
from apneaflow.saved.graphs import GraphRunner
from apneaflow.shared.errors import InputError, RefusedError
from apneaflow.shared.learning import TrainingNight, TrainingSet
from apneaflow.shared.windows import UNLABELLED, Features

torch = pytest.importorskip("torch")

from small_fits import TINY  # noqa: E402


def noise(labels_by_person, samples=120, class_count=2, unlabelled_scale=1, **extra):
    rng, nights = np.random.default_rng(0), []
    for person, labels in enumerate(map(np.array, labels_by_person)):
        signal = rng.standard_normal((len(labels), samples), np.float32)
        signal[labels == UNLABELLED] *= unlabelled_scale
        nights.append(TrainingNight(str(person), Features({"signal": signal}), labels))
    return TrainingSet(nights, class_count, seed=0, threads=1, **extra)


@pytest.mark.filterwarnings("ignore:Using padding='same'")
@pytest.mark.parametrize(("length", "taps"), [(535, 175), (76, 175), (90, 64), (1, 80), (50, 6)])
def test_the_product_of_spectra_is_the_convolution_with_its_gradients(length, taps):
    from apneaflow.learners.networks.cnn_layers import SameConvolution

    layer = SameConvolution(3, 4, taps).double()
    torch.nn.init.normal_(layer.weight)
    values = torch.randn(2, 3, length, dtype=torch.double, requires_grad=True)
    ours, plain = (
        (result, *torch.autograd.grad(result.sin().sum(), (values, layer.weight)))
        for result in (layer(values), torch.conv1d(values, layer.weight, padding="same"))
    )
    torch.testing.assert_close(ours, plain)


def test_the_papers_network_exports_as_plain_convolutions():
    data = noise([[0, 1, 2] * 2], samples=3750, class_count=3)
    fitted = fit_cnn(data, CnnParams(epochs=2))
    (graph,) = fitted.export()
    model = onnx.load_from_string(graph.onnx).graph
    shapes = {each.name: tuple(each.dims) for each in model.initializer}
    kernels = [shapes[node.input[1]] for node in model.node if node.op_type == "Conv"]
    assert kernels == [(8, 1, 35), (128, 8, 175), (16, 128, 175)]

    features = data.nights[0].features
    features.arrays["signal"][2:4] = 0
    exported = GraphRunner([graph], 3).predict(features)
    np.testing.assert_allclose(exported, fitted.predict(features), atol=1e-5)


def test_unlabelled_windows_change_nothing():
    labels = [[0, 1, UNLABELLED] * 4] * 5
    one, other = (fit_cnn(noise(labels, unlabelled_scale=scale), TINY) for scale in (1, 1000))
    assert one.export() == other.export()


@pytest.mark.parametrize(("max_windows", "steps"), [(None, 5 * 4), (16, 5 * 2), (1000, 5 * 4)])
def test_an_epoch_is_capped(max_windows, steps):
    shares = []
    data = noise([[0, 1] * 4] * 5, progress=shares.append)
    fit_cnn(data, TINY.model_copy(update={"max_windows": max_windows}))
    assert (len(shares), shares[-1]) == (steps, 1)


def test_people_of_one_class_each_are_weighted_and_cannot_be_undersampled():
    data = noise([[0] * 4, [1] * 4])
    assert fit_cnn(data, TINY).findings()["learned_from"].startswith("8 windows of 2 subjects")
    with pytest.raises(RefusedError, match=r"model\.balance=weights"):
        fit_cnn(data, TINY.model_copy(update={"balance": "undersample"}))


def test_a_window_too_short_for_the_pools_is_refused():
    with pytest.raises(InputError, match=r"Lower model\.pool"):
        fit_cnn(noise([[0, 1]]), CnnParams())


def test_each_person_is_undersampled_to_their_rarer_class():
    labels, people = np.array([0, 0, 0, 1, 0, 0, 1, 1, 1, 0, 0]), np.repeat([0, 1, 2], [4, 5, 2])
    kept = undersample_by_subject(labels, people, np.random.default_rng(0))
    by_person = [labels[kept & (people == person)].tolist() for person in range(3)]
    assert by_person == [[0, 1], [0, 0, 1, 1], []]


def test_validation_takes_whole_people_and_never_the_only_one_with_a_class():
    people, labels = np.arange(10).repeat(3), np.array([0, 1, 2] + [0, 1, 1] * 9)
    for seed in range(20):
        aside = validation_subjects(labels, people, 0.2, np.random.default_rng(seed))
        assert np.unique(people[aside], return_counts=True)[1].tolist() == [3, 3]
        assert 0 not in people[aside]


def test_a_rare_class_weighs_more():
    labels = np.repeat([0, 2], [16, 4])
    assert class_weights(labels, 3, 1)[[0, 2]] == pytest.approx([0.625, 2.5])
    assert class_weights(labels, 3, 0.5)[[0, 2]] == pytest.approx([5 / 6, 10 / 6])
