import pytest

from apneaflow.methods.registry import find_method, method_names
from apneaflow.shared.errors import RefusedError
from apneaflow.shared.method import Between, OneOf
from apneaflow.tune.dotted import dotted
from apneaflow.tune.search import rationed, search, space_of

pytest.importorskip("optuna")

RANGES = {"x": Between(0.0, 1.0), "n": Between(1, 100, log=True), "kind": OneOf(("a", "b"))}


def peaked(values, share):
    return share - abs(values["x"] - 0.7) - (values["kind"] == "a")


def test_it_finds_a_peak_and_drops_most_trials_early(capfd):
    attempts = list(search(RANGES, peaked, trials=60, seed=0))
    complete = [attempt for attempt in attempts if attempt.state == "complete"]
    best = max(complete, key=lambda attempt: attempt.scores[-1])
    assert best.values["x"] == pytest.approx(0.7, abs=0.05) and best.values["kind"] == "b"
    assert {len(attempt.scores) for attempt in attempts if attempt.state == "dropped"} == {1, 2}
    assert len(complete) < len(attempts) * 2 / 3
    assert all(isinstance(attempt.values["n"], int) for attempt in attempts)
    assert capfd.readouterr() == ("", "")


def test_a_longer_search_begins_with_the_trials_of_a_shorter_one():
    short, long = (list(search(RANGES, peaked, trials=count, seed=3)) for count in (25, 35))
    assert long[:25] == short


def test_a_trial_that_cannot_be_fitted_fails_alone():
    def objective(values, share):
        if values["kind"] == "a":
            raise RefusedError("It diverged.")
        return values["x"]

    for attempt in search(RANGES, objective, trials=10, seed=0):
        failed = attempt.values["kind"] == "a"
        assert (attempt.state == "failed", attempt.reason == "It diverged.") == (failed, failed)


def test_a_round_gets_its_share_of_the_resource_or_of_the_windows():
    method = find_method("ecg-wavelet")
    lstm, forest = (method.model_params(classifier=name) for name in ("lstm", "forest"))
    params, windows = rationed(space_of(method, lstm), lstm, {"lstm.units": 20}, 1 / 3)
    assert (params.lstm.units, params.lstm.epochs, windows) == (20, 17, 1)
    params, windows = rationed(space_of(method, forest), forest, {"forest.leaf_windows": 9}, 1 / 3)
    assert (params.forest.leaf_windows, params.forest.trees, windows) == (9, 250, 1 / 3)


@pytest.mark.parametrize("name", method_names())
def test_the_ends_of_every_methods_ranges_are_valid_parameters(name):
    method = find_method(name)
    choice = method.model_params.model_fields.get("classifier")
    models = [{"classifier": each} for each in choice.annotation.__args__] if choice else [{}]
    for model in map(method.model_params.model_validate, models):
        space = space_of(method, model)
        for key, allowed in space.ranges.items():
            ends = allowed.choices if isinstance(allowed, OneOf) else (allowed.low, allowed.high)
            for value in ends:
                params, _ = rationed(space, model, {key: value}, 1 / 9)
                assert dotted(params.model_dump())[key] in (value, (value,))
