import numpy as np
import pytest

from apneaflow.ahi.counting import AhiEstimate
from apneaflow.ahi.site import LocalNight, adapt, left_out
from apneaflow.scoring.saved_model import shipped_model


@pytest.fixture(scope="module")
def base():
    return shipped_model("oximetry").manifest.ahi


def night(person, own, reference):
    interval = (max(own**0.5 - 1.6, 0) ** 2, (own**0.5 + 1.6) ** 2)
    return LocalNight(str(person), AhiEstimate(own, interval, None), reference)


def site(random, people, reads):
    truth = random.uniform(1, 8, people)
    own = np.maximum(truth * reads**0.5 + random.normal(0, 0.5, people), 0)
    return [night(*each) for each in zip(range(people), own**2, truth**2, strict=True)]


@pytest.mark.parametrize("people", [3, 5, 10])
@pytest.mark.parametrize(("reads", "most_error"), [(0.5, 0.6), (1.0, 1.15)])
def test_new_people_gain_where_the_site_differs_and_lose_little_where_not(
    base, people, reads, most_error
):
    random, found = np.random.default_rng(0), []
    for _ in range(100):
        adapted = adapt(base, site(random, people, reads))
        for new in site(random, 10, reads):
            estimate = adapted.adapted(new.own.ahi)
            errors = [abs(each.ahi - new.reference) for each in (new.own, estimate)]
            found.append([*errors, estimate.interval[0] <= new.reference <= estimate.interval[1]])
    before, after, held = np.mean(found, axis=0)
    assert after < most_error * before and held > 0.86
    assert adapted.kind == ("site-conformal" if people == 10 else "site-estimated")


@pytest.mark.parametrize("references", [(40, 60, 90), (0, 0, 0), (90, 20, 1)])
def test_zero_stays_normal_and_more_is_never_less(base, references):
    adapted = adapt(base, [*map(night, "abc", (5, 20, 40), references)])
    ahis = [adapted.adapted(own).ahi for own in np.linspace(0, 100, 500)]
    assert ahis[0] < 5 and (np.diff(ahis) >= 0).all()


def test_a_person_weighs_one_and_is_left_out_whole(base):
    others = [night("b", 10, 20), night("c", 30, 50)]
    assert adapt(base, [night("a", 20, 45)] * 4 + others).stretch == pytest.approx(
        adapt(base, [night("a", 20, 45), *others]).stretch
    )
    low, high = (left_out(base, [night("a", 20, ahi)] * 2 + others) for ahi in (5, 90))
    assert low[0] == high[0] and low[2].ahi < high[2].ahi
