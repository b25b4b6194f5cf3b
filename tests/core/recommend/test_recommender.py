"""Applicants and explanations, against the vectors."""

import numpy as np
import pytest

from requited.model.fold_in import FoldIn
from tests.support.worlds import ids_of


def test_applicants_are_the_unanswered_likes_by_the_users_own_preference(live):
    for user in ("a2", "a3", "a4", "a5", "a6", "a7", "a8", "new"):
        live.act(0, user, "like", "b1")
    live.act(1, "b1", "dislike", "a2")
    live.act(0, "a3", "block", "b1")
    live.act(0, "a4", "dislike", "b1")
    live.update(0, "a5", active=False)
    first = live.recommender.applicants("b1", 3).model_dump()
    second = live.recommender.applicants("b1", 3, cursor=first["next_cursor"]).model_dump()
    listed = ids_of(first) + ids_of(second)
    assert sorted(listed) == ["a1", "a6", "a7", "a8", "new"]
    listed.remove("new")
    assert listed == [other for other in live.world.ranking(1, "b1", "naive") if other in listed]


@pytest.mark.parametrize(("side", "user"), [(0, "a0"), (1, "b3"), (1, "new")])
def test_each_part_of_an_explanation_follows_from_the_two_vectors(live, side, user):
    live.act(1, "new", "like", "a9")

    def vectors(side, name):
        if name != "new":
            return [live.world.vectors[side, name].astype(float)] * 2
        folded = FoldIn(live.state.model, 1).vectors("new", np.array([9]), np.array([True]))
        return folded.drawn.astype(float), folded.expected.astype(float)

    items = live.page(user, k=200)["items"]
    assert len(items) == (151 if side == 0 else 40 - (user == "new"))
    for item in items:
        parts = live.recommender.explain(user, item["id"])
        (own, own_mean), (other, other_mean) = vectors(side, user), vectors(1 - side, item["id"])
        likes = own_mean[:3] @ other_mean[:3], own_mean[4:7] @ other_mean[4:7]
        assert (parts.like, parts.liked_back) == pytest.approx((likes[side], likes[1 - side]))
        assert parts.spread == pytest.approx(own[:8] @ other[:8] - sum(likes))
        assert (parts.user_congestion, parts.other_congestion) == (own[8 + side], other[9 - side])
        assert parts.score == item["score"] == pytest.approx(own @ other)


def test_an_explanation_reads_the_vectors(live):
    a, b = (live.world.vectors[user].astype(float) for user in [(0, "a0"), (1, "b3")])
    parts = live.recommender.explain("b3", "a0")
    assert (parts.p_like, parts.p_liked_back) == pytest.approx(
        1 / (1 + np.exp([-a[4:7] @ b[4:7], -a[:3] @ b[:3]]))
    )
    assert parts.spread == pytest.approx(a[3] * b[3] + a[7] * b[7])
    assert (parts.user_congestion, parts.other_congestion) == (b[9], a[8])
