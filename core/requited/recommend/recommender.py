"""The one way to a list, for the routes, `export` and Python callers alike."""

import os
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack
from numbers import Integral
from pathlib import Path
from typing import TYPE_CHECKING, Self

from threadpoolctl import threadpool_limits

from requited.answers import Applicants, Explanation, Recommendations, Similar, UserInfo
from requited.data.experiments import OWN
from requited.data.ids import check_name, id_text
from requited.data.locations import location
from requited.data.values import several
from requited.errors import InputError
from requited.model.report import BuildReport
from requited.pipeline.query import ListRequest, Query
from requited.policies import policy_named
from requited.recommend import lists
from requited.recommend.explanations import explanation
from requited.recommend.user_info import user_info
from requited.snapshot import open_current, publish
from requited.state.serving import ServingState
from requited.state.viewer import Viewer
from requited.store import existing_store
from requited.store.records import History

if TYPE_CHECKING:
    import polars as pl

Id = str | int


class Recommender:
    """One model's lists. Get it from `requited_offline.fit` or `requited.load`.

    It is thread-safe. If it has an event store, each call reflects every write that was acknowledged
    before it, by any process. `side` is needed only for an id that is on both sides or on neither: an
    unknown id with a side is served as a newcomer. Bad arguments raise `InputError`.

    The examples use the sample market of `requited demo`, with candidates c0, c1… and jobs j0, j1….

    >>> recommender.recommend("c7", k=3).side
    'candidates'
    """

    def __init__(self, state: ServingState, read_ahead: Mapping[str, History] | None = None) -> None:
        self._state, self._read_ahead = state, read_ahead or {}

    def recommend(
        self,
        user_id: Id,
        k: int = 10,
        side: str | None = None,
        policy: str = "tu",
        *,
        exclude: Iterable[Id] = (),
        filter: Iterable[str] = (),
        wish: Iterable[str] = (),
        cursor: str | None = None,
        admirers: bool = False,
        by_arm: bool = False,
        among: Iterable[Id] | None = None,
        max_per: Iterable[str] = (),
    ) -> Recommendations:
        """A user's best `k` people, without anyone whom they have acted on or may not see.

        Args:
            policy: `live`, `tu`, `welfare`, `reciprocal` or `naive`.
            exclude: Ids to leave out.
            filter: Conditions on attributes, such as `region=north` and `age>=25 or age is unknown`.
            wish: The user's own wishes under the rules, for this call alone, such as `max_km=200`.
            cursor: The `next_cursor` of the page before.
            admirers: Have each item say whether it is an `admirer`, who has liked the user.
            by_arm: If the user is in an experiment, rank by their arm's policy in place of `policy`.
            among: Up to 1,000 ids. Only these are ranked, and `left_out` says why any is missing.
            max_per: Such as `company:2`: at most so many people with one value, on a page.

        Returns:
            The fields of `GET /recommend`: `items`, best first, each with an `id` and a `score`, and
            `next_cursor`, `skipped`, `user_id`, `side`, `model`, `policy`, `source`, `arm` and `left_out`.

        >>> first = recommender.recommend("c7", k=3, filter=["region=north"])
        >>> second = recommender.recommend("c7", k=3, filter=["region=north"], cursor=first.next_cursor)
        >>> first.items[-1].score >= second.items[0].score
        True
        """
        chosen, request = policy_named(policy), _request(k, cursor, exclude, filter, max_per)
        request = request._replace(wishes=several(wish), among=None if among is None else _ids(among))
        viewer = self._viewer(user_id, side)
        if by_arm and viewer.arm:
            if viewer.arm.policy == OWN:
                return lists.left_to_the_platform(self._state, viewer)
            chosen = policy_named(viewer.arm.policy)
        query = Query.of(self._state, viewer, request, chosen.name, chosen.uses_drawn_vectors)
        return lists.recommendations(query, chosen.plan(query), admirers)

    def applicants(
        self,
        user_id: Id,
        k: int = 10,
        side: str | None = None,
        *,
        cursor: str | None = None,
        policy: str = "naive",
        filter: Iterable[str] = (),
        rules: bool = False,
        matched: bool = False,
        all_arms: bool = False,
    ) -> Applicants:
        """The people whose like the user has not answered, by the user's own preference or by a `policy`.

        Args:
            filter: Conditions on attributes, as for `recommend`.
            rules: Apply both people's wishes too, and not only the rules' fixed values.
            matched: List the user's matches instead.
            all_arms: Ignore an experiment's split of the market.

        Returns:
            The fields of `GET /applicants`: `items`, `next_cursor`, `user_id`, `side` and `model`.

        >>> best = recommender.applicants("j1").items[0]
        >>> round(best.score, 6) == round(recommender.explain("j1", best.id).p_like, 6)
        True
        """
        chosen, request = policy_named(policy), _request(k, cursor, filter=filter)
        options = lists.ApplicantOptions(rules, matched, all_arms)
        return lists.applicants(self._state, self._viewer(user_id, side), request, chosen, options)

    def similar(
        self,
        user_id: Id,
        k: int = 10,
        side: str | None = None,
        *,
        viewer: Id | None = None,
        exclude: Iterable[Id] = (),
        filter: Iterable[str] = (),
        max_per: Iterable[str] = (),
        cursor: str | None = None,
    ) -> Similar:
        """People like this one, on the same side. With a `viewer`, only those whom the viewer may be shown.

        Returns:
            The fields of `GET /similar`: `items`, `next_cursor`, `user_id`, `side`, `viewer` and `model`.

        >>> {item.id[0] for item in recommender.similar("j1", viewer="c7").items}
        {'j'}
        """
        state, request = self._state, _request(k, cursor, exclude, filter, max_per)
        user_id = check_name("user_id", state.user_id(user_id))
        state.follow_users()
        viewers = state.model.sides[1 - state.side_of(user_id, side)].name
        asking = state.viewer("", viewers) if viewer is None else self._viewer(viewer, viewers)
        if asking.id not in state.users[asking.side] and asking.id in state.users[1 - asking.side]:
            raise InputError(
                f"viewer {asking.id!r} is on the side of {user_id!r}, and must be on {viewers!r}"
            )
        return lists.similar(state, user_id, asking, request)

    def explain(self, user_id: Id, other: Id, side: str | None = None) -> Explanation:
        """Both probabilities of a pair, and the parts of its `tu` score and of its score under `live`.

        Returns:
            The fields of `GET /explain`: `p_like`, `p_liked_back`, the `score` with its five terms, the
            rule that the pair is `forbidden_by`, if any, all that the other is `hidden_by`, their `boost`,
            the `attributes` behind the score, and `live`.

        >>> best = recommender.recommend("c7").items[0]
        >>> recommender.explain("c7", best.id).score == best.score
        True
        """
        return explanation(self._state, self._viewer(user_id, side), self._state.user_id(other))

    def user(self, user_id: Id, side: str | None = None, *, history: bool = False) -> UserInfo:
        """What is known of a user. With `history`, it is all that the snapshot and the store hold on them.

        Returns:
            The fields of `GET /users/{user_id}`: `side`, `active`, `capacity`, `attributes`, `discoverable`,
            `boost`, `people_left`, `allowed_by_rule` and `shown_to_others`, and with `history` also
            `events`, `impressions` and `shown_to`.

        >>> known = recommender.user("c7")
        >>> min(known.people_left.values()) == len(recommender.recommend("c7", k=10_000).items)
        True
        """
        return user_info(self._state, self._viewer(user_id, side), history)

    def lists(
        self,
        side: str | None = None,
        k: int = 10,
        policy: str = "tu",
        *,
        filter: Iterable[str] = (),
        max_per: Iterable[str] = (),
    ) -> "pl.DataFrame":
        """The first page of every active user of a side. One pool needs no `side`.

        Returns:
            A Polars frame of up to users × `k` rows: `user`, `rank` (from 1), `id` and `score`.

        >>> recommender.lists("jobs", k=2).select("user", "rank").head(3).rows()
        [('j0', 1), ('j0', 2), ('j1', 1)]
        """
        import polars as pl

        from requited.recommend.export import COLUMNS

        return pl.concat(
            [COLUMNS.to_frame(), *self.list_batches(side, k, policy, filter=filter, max_per=max_per)]
        )

    def list_batches(
        self,
        side: str | None = None,
        k: int = 10,
        policy: str = "tu",
        *,
        progress: Callable[[int, int], None] | None = None,
        filter: Iterable[str] = (),
        max_per: Iterable[str] = (),
    ) -> Iterator["pl.DataFrame"]:
        """`lists`, a few hundred users at a time. `progress` gets the users done and their total.

        >>> sum(map(len, recommender.list_batches("jobs", k=2))) == len(recommender.lists("jobs", k=2))
        True
        """
        from requited.recommend.export import list_frames  # The service never needs Polars.

        chosen, request = policy_named(policy), _request(k, filter=filter, max_per=max_per)
        with threadpool_limits(1):  # Fold-in is many small products, which threads only slow.
            self._state.catch_up()
        return list_frames(self._state, self._state.model.side_number(side), chosen, request, progress)

    @property
    def report(self) -> BuildReport | None:
        """What the build measured and chose, with the fields of `GET /model`'s `report`.

        >>> list(recommender.report.users)
        ['candidates', 'jobs']
        """
        return self._state.snapshot.report

    def save(self, folder: str | os.PathLike[str]) -> str:
        """Publish the model in a models folder, for `requited.load` or `requited serve`.

        It becomes the folder's current snapshot, and its name is returned. The event store is not copied.

        >>> import requited
        >>> name = recommender.save("saved")
        >>> requited.load("saved").recommend("c7").model == name
        True
        """
        models, file = location(folder), self._state.store and self._state.store.file
        if self._state.has_later_writes() and not (file and file.parent.resolve() == Path(models).resolve()):
            warnings.warn(
                "the event store holds writes, perhaps blocks or erasures, that this model does not: "
                f"serve {models} with the same database",
                stacklevel=2,
            )
        return publish(models, self._state.model, self.report)

    def close(self) -> None:
        """Close the connections to the event store, if there is one. `with` does so too.

        >>> import requited
        >>> with requited.load("models") as loaded:
        ...     len(loaded.recommend("c7").items)
        10
        """
        if self._state.store:
            self._state.store.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _viewer(self, user_id: Id, side: str | None) -> Viewer:
        user_id = check_name("user_id", self._state.user_id(user_id))
        return self._state.viewer(user_id, side, self._read_ahead.get(user_id))


def load(
    folder: str | os.PathLike[str], *, database: str | None = None, show_turned_down: bool = False
) -> Recommender:
    """Open the current snapshot of a models folder, memory-mapped. Load again to take up a later one.

    Args:
        folder: What `requited build --models` or `Recommender.save` wrote: a path, or an `s3://` URL.
        database: The event store's URL. By default, the folder's SQLite store if it has one by now.
        show_turned_down: Also list people who have already disliked the user.

    >>> import requited
    >>> requited.load("models").recommend("c7").items == recommender.recommend("c7").items
    True
    """
    snapshot = open_current(location(folder))
    with ExitStack() as on_failure:
        if store := existing_store(location(folder), database):
            on_failure.callback(store.close)
        state = ServingState(snapshot, store, show_turned_down=show_turned_down)
        on_failure.pop_all()
    return Recommender(state)


def _request(
    k: int,
    cursor: str | None = None,
    exclude: Iterable[Id] = (),
    filter: Iterable[str] = (),
    max_per: Iterable[str] = (),
) -> ListRequest:
    if not isinstance(k, int | Integral) or k < 1:
        raise InputError(f"k: should be a whole number of at least 1, not {k!r}")
    return ListRequest(int(k), _ids(exclude), several(filter), cursor=cursor, max_per=several(max_per))


def _ids(given: Iterable[Id]) -> list[str]:
    return [one if isinstance(one, str) else id_text(one) for one in several(given)]
