import numpy as np
import pytest

from requited.model.second_stage import Curve, DirectionTerms, PairMeasures, SecondStage

GAPS = {"age": "number", "born": "date"}


def haversine(here, there):
    (north, east), (to_north, to_east) = np.radians(here[:2]), np.radians(there[:2])
    along = np.cos(north) * np.cos(to_north) * np.sin((to_east - east) / 2) ** 2
    return 2 * 6371 * np.arcsin(np.sqrt(np.sin((to_north - north) / 2) ** 2 + along))


def random_people(rng, count):
    """Latitude, longitude and the two gaps' attributes, around the date line. A tenth are unknown."""
    people = rng.uniform([-18, 179, 20, 0], [-16, 181, 60, 1e9], (count, 4))
    people[:, 1] = (people[:, 1] + 180) % 360 - 180
    return np.where(rng.random(people.shape) < 0.1, np.nan, people)


def random_curves(rng):
    knots = [0, 20, 90, 200], [-15, -2, 0, 4, 9, 20], [-3e8, 5e8]
    return [Curve(tuple(own), tuple(rng.normal(size=len(own)))) for own in knots]


@pytest.mark.parametrize("side", [0, 1])
@pytest.mark.parametrize("distance", [False, True])
@pytest.mark.parametrize("rows_of_people", [1, 6])
def test_the_kernel_sums_the_curves_of_each_direction(side, distance, rows_of_people):
    rng, first = np.random.default_rng(0), 0 if distance else 1
    curves = random_curves(rng), [*random_curves(rng)[:2], Curve()]
    measures = PairMeasures(distance, GAPS)
    stage = SecondStage(tuple(DirectionTerms(tuple(own[first:])) for own in curves), measures)
    users, others, people = random_people(rng, 6), random_people(rng, 50), rng.integers(50, size=(6, 37))

    def odds(direction, actor, target):
        measured = [haversine(actor, target), *(target - actor)[2:]]
        terms = [
            np.interp(x, one.knots, one.values) for x, one in zip(measured, curves[direction], strict=True)
        ]
        return np.nansum(terms[first:])

    rows = people[np.arange(6) % rows_of_people]
    pairs = [[(user, others[other]) for other in row] for user, row in zip(users, rows, strict=True)]
    forward = [[odds(side, user, other) for user, other in row] for row in pairs]
    backward = [[odds(1 - side, other, user) for user, other in row] for row in pairs]
    coordinates = (measures.coordinates(one[:, 2 * first :]) for one in (users, others))
    found = stage.pair_odds(side, *coordinates, people[:rows_of_people])
    np.testing.assert_allclose(found, [forward, backward], atol=2e-3)


def test_a_like_without_a_time_is_as_stale_as_the_oldest():
    terms = DirectionTerms(staleness=Curve((0, 2), (1, -3)), superlike=0.5)
    seconds, is_superlike = np.array([-60, 86_400, 1e9, np.nan]), np.array([False, True, False, False])
    assert terms.waiting(seconds, is_superlike).tolist() == [1, -0.5, -3, -3]
