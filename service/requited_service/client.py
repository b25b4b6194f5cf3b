"""A typed client for the HTTP API."""

import time
import uuid
from collections.abc import Iterable, Mapping
from typing import Any, Self
from urllib.parse import quote, urlencode

import httpx
from pydantic import TypeAdapter
from pydantic_core import to_jsonable_python

from requited.data.values import several
from requited.errors import RequitedError
from requited_service import schemas
from requited_service.schemas.writes import AttributeValue

_RETRIED_STATUSES = (502, 503, 504)
_LONGEST_QUERY = 3000
"""Proxies commonly refuse an address of over 8,000 characters, and some of over 4,000."""


class ServiceError(RequitedError):
    """The service refused a request. `status` is None if it could not be reached."""

    def __init__(self, detail: str, status: int | None = None) -> None:
        super().__init__(detail)
        self.status = status


class Client:
    """Every call is safe to repeat, and is tried again after a lost connection or a 503."""

    def __init__(self, url: str, key: str | None = None, *, timeout: float = 30, retries: int = 3) -> None:
        headers = {"Authorization": f"Bearer {key.strip()}"} if key else {}
        self._http = httpx.Client(base_url=url, headers=headers, timeout=timeout)
        self._retries = retries

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._http.close()

    def recommend(
        self,
        user_id: str | int,
        k: int = 10,
        *,
        side: str | None = None,
        policy: str | None = None,
        exclude: Iterable[str | int] = (),
        filter: Iterable[str] = (),
        wish: Iterable[str] = (),
        admirers: bool = False,
        cursor: str | None = None,
        record: bool = True,
        among: Iterable[str | int] | None = None,
        max_per: Iterable[str] = (),
    ) -> schemas.Recommendations:
        query = _given(k=k, side=side, policy=policy, cursor=cursor, record=None if record else False)
        query |= _list_options(exclude, filter, wish, admirers, among, max_per)
        if len(urlencode(query, doseq=True)) <= _LONGEST_QUERY:
            answer = self._call("GET", _path("recommend", user_id), params=query)
        else:
            answer = self._call("POST", _path("recommend", user_id), json=query)
        return schemas.Recommendations.model_validate_json(answer)

    def recommend_batch(
        self,
        user_ids: Iterable[str | int],
        k: int = 10,
        *,
        side: str | None = None,
        policy: str | None = None,
        exclude: Iterable[str | int] = (),
        filter: Iterable[str] = (),
        wish: Iterable[str] = (),
        admirers: bool = False,
        record: bool = True,
        among: Iterable[str | int] | None = None,
        max_per: Iterable[str] = (),
    ) -> schemas.BatchRecommendations:
        body = _given(k=k, side=side, policy=policy, record=None if record else False)
        body |= _list_options(exclude, filter, wish, admirers, among, max_per)
        body |= {"user_ids": several(user_ids)}
        return schemas.BatchRecommendations.model_validate_json(self._call("POST", "/recommend", json=body))

    def applicants(
        self,
        user_id: str | int,
        k: int = 10,
        *,
        side: str | None = None,
        cursor: str | None = None,
        record: bool = True,
        policy: str | None = None,
        filter: Iterable[str] = (),
        rules: bool = False,
        matched: bool = False,
        all_arms: bool = False,
    ) -> schemas.Applicants:
        query = _given(k=k, side=side, cursor=cursor, policy=policy, record=None if record else False)
        query |= _used(filter=several(filter), rules=rules, matched=matched, all_arms=all_arms)
        answer = self._call("GET", _path("applicants", user_id), params=query)
        return schemas.Applicants.model_validate_json(answer)

    def similar(
        self,
        user_id: str | int,
        k: int = 10,
        *,
        side: str | None = None,
        viewer: str | int | None = None,
        exclude: Iterable[str | int] = (),
        filter: Iterable[str] = (),
        max_per: Iterable[str] = (),
        cursor: str | None = None,
    ) -> schemas.Similar:
        query = _given(k=k, side=side, viewer=viewer, cursor=cursor)
        query |= _used(exclude=several(exclude), filter=several(filter), max_per=several(max_per))
        return schemas.Similar.model_validate_json(self._call("GET", _path("similar", user_id), params=query))

    def explain(
        self, user_id: str | int, other: str | int, *, side: str | None = None
    ) -> schemas.Explanation:
        answer = self._call("GET", _path("explain", user_id), params=_given(other=other, side=side))
        return schemas.Explanation.model_validate_json(answer)

    def feedback(self, events: Iterable[schemas.Feedback], *, key: str | None = None) -> schemas.Receipt:
        """Pass your own idempotency `key` if you may send the same events again in another call."""
        body = [event.model_dump(mode="json", exclude_none=True) for event in events]
        once = {"Idempotency-Key": key or uuid.uuid4().hex}
        return schemas.Receipt.model_validate_json(self._call("POST", "/feedback", json=body, headers=once))

    def user(self, user_id: str | int, *, side: str | None = None, history: bool = False) -> schemas.UserInfo:
        """With `history`, it is all that is held on them."""
        answer = self._call("GET", _path("users", user_id), params=_given(side=side, history=history or None))
        return schemas.UserInfo.model_validate_json(answer)

    def update_user(
        self,
        user_id: str | int,
        *,
        side: str | None = None,
        active: bool | None = None,
        capacity: float | None = None,
        attributes: Mapping[str, AttributeValue] | None = None,
        discoverable: bool | None = None,
        boost: schemas.Boost | Mapping[str, object] | None = None,
    ) -> None:
        """Add, change, deactivate or reactivate a user. A `boost` with a factor of 1 ends the one before."""
        body = _given(active=active, capacity=capacity, attributes=to_jsonable_python(attributes or {}))
        body |= _given(discoverable=discoverable, boost=to_jsonable_python(boost))
        self._call("PUT", _path("users", user_id), params=_given(side=side), json=body)

    def erase_user(self, user_id: str | int, *, side: str | None = None) -> None:
        self._call("DELETE", _path("users", user_id), params=_given(side=side))

    def impressions(self, lists: Iterable[schemas.Shown]) -> schemas.ShownReceipt:
        """Record what was really shown."""
        body = [
            {"request_id": uuid.uuid4().hex} | one.model_dump(mode="json", exclude_none=True) for one in lists
        ]
        return schemas.ShownReceipt.model_validate_json(self._call("POST", "/impressions", json=body))

    def outcomes(self, days: int = 7) -> schemas.Outcomes:
        return schemas.Outcomes.model_validate_json(self._call("GET", "/outcomes", params={"days": days}))

    def start_experiment(
        self,
        name: str,
        arms: Mapping[str, str],
        split: str = "market",
        *,
        shares: Mapping[str, float] | None = None,
    ) -> schemas.ExperimentInfo:
        """`arms` gives each one's policy, or `own`. The first is the control."""
        body = _given(arms=dict(arms), split=split, shares=shares and dict(shares))
        answer = self._call("PUT", _path("experiments", name), json=body)
        return schemas.ExperimentInfo.model_validate_json(answer)

    def stop_experiment(self, name: str) -> schemas.ExperimentInfo:
        return schemas.ExperimentInfo.model_validate_json(self._call("DELETE", _path("experiments", name)))

    def experiments(self) -> list[schemas.ExperimentInfo]:
        """The newest first."""
        return TypeAdapter(list[schemas.ExperimentInfo]).validate_json(self._call("GET", "/experiments"))

    def experiment(self, name: str) -> schemas.ExperimentReport:
        return schemas.ExperimentReport.model_validate_json(self._call("GET", _path("experiments", name)))

    def arm(self, experiment: str, user_id: str | int, *, side: str | None = None) -> schemas.UserArm:
        path = _path("experiments", experiment) + _path("users", user_id)
        return schemas.UserArm.model_validate_json(self._call("GET", path, params=_given(side=side)))

    def arms(
        self, experiment: str, user_ids: Iterable[str | int], *, side: str | None = None
    ) -> dict[str, str | None]:
        path = _path("experiments", experiment) + "/users"
        body = _given(user_ids=several(user_ids), side=side)
        return schemas.UserArms.model_validate_json(self._call("POST", path, json=body)).arms

    def model(self) -> schemas.ModelInfo:
        return schemas.ModelInfo.model_validate_json(self._call("GET", "/model"))

    def _call(self, method: str, path: str, **options: Any) -> bytes:
        for attempt in range(self._retries):
            try:
                return self._call_once(method, path, **options)
            except ServiceError as error:
                if error.status not in (None, *_RETRIED_STATUSES):
                    raise
            time.sleep(0.2 * 2**attempt)
        return self._call_once(method, path, **options)

    def _call_once(self, method: str, path: str, **options: Any) -> bytes:
        try:
            response = self._http.request(method, path, **options)
        except httpx.TransportError as error:
            raise ServiceError(f"cannot reach the service: {error}") from error
        if response.is_success:
            return response.content
        try:
            detail = schemas.Failure.model_validate_json(response.content).detail
        except ValueError:
            detail = f"{response.status_code} {response.reason_phrase}"
        raise ServiceError(detail, response.status_code)


def _given(**fields: Any) -> dict[str, Any]:
    return {name: value for name, value in fields.items() if value is not None}


def _used(**fields: Any) -> dict[str, Any]:
    """Newer fields are left out unless they are used, since an older service refuses an unknown one."""
    return {name: value for name, value in fields.items() if value}


def _list_options(
    exclude: Iterable[str | int],
    filter: Iterable[str],
    wish: Iterable[str],
    admirers: bool,
    among: Iterable[str | int] | None,
    max_per: Iterable[str],
) -> dict[str, Any]:
    named = None if among is None else several(among) or [""]  # An address has no empty list.
    newer = _used(wish=several(wish), admirers=admirers, among=named, max_per=several(max_per))
    return {"exclude": several(exclude), "filter": several(filter)} | newer


def _path(route: str, user_id: str | int) -> str:
    # Unescaped, the ids "." and ".." would be read as steps in the path.
    return f"/{route}/{quote(str(user_id), safe='').replace('.', '%2E')}"
