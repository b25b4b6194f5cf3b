"""The routes that read the market. Each hands over to the `Recommender`, in the core."""

import asyncio
import time
from functools import partial
from typing import Annotated, Any

from fastapi import Depends, FastAPI, Query, Response
from pydantic import TypeAdapter

from requited.data.experiments import APPLICANTS, OWN
from requited.errors import InputError
from requited.recommend import Recommender
from requited.store.records import Impression
from requited_service import schemas
from requited_service.api.fast_routes import RecommendRoute, SimilarRoute, add_fast_route
from requited_service.api.parameters import UserId
from requited_service.api.service import Service
from requited_service.recorder import new_request_id
from requited_service.schemas.queries import SimilarQuery

_TO_JSON = TypeAdapter(schemas.Recommendations).serializer.to_json
"""Straight to bytes, without the twenty options of `model_dump_json`."""


def add_routes(app: FastAPI, service: Service) -> None:
    shared: dict[str, Any] = {"dependencies": [Depends(service.may_read)], "tags": ["recommendations"]}
    current = service.watcher.recommender

    def log_impression(
        page: schemas.Recommendations | schemas.Applicants, policy: str, is_shown: bool
    ) -> None:
        page.request_id = new_request_id()
        if service.settings.record_impressions and is_shown and policy != OWN:
            assignment = service.watcher.ready_state().assignment if page.arm else None
            experiment = assignment.experiment.name if assignment else None
            people = [item.id for item in page.items]
            viewer = page.request_id, page.user_id, page.skipped, page.side
            shown = Impression(*viewer, people, time.time(), policy, experiment, page.arm, page.model)
            boosted = [bool(item.boosted) for item in page.items]
            service.recorder.add(shown._replace(boosted=boosted) if any(boosted) else shown)

    async def serve_list(
        recommender: Recommender, user_id: str, query: schemas.ListQuery, cursor: str | None = None
    ) -> schemas.Recommendations:
        policy = query.policy or service.settings.serve_policy
        ask = partial(
            recommender.recommend,
            exclude=query.exclude,
            filter=query.filter,
            wish=query.wish,
            cursor=cursor,
            admirers=query.admirers,
            by_arm=query.policy is None,
            among=query.among,
            max_per=query.max_per,
        )
        answer = await service.readers_for(query.policy).run_inline_or_in_thread(
            ask, user_id, query.k, query.side, policy
        )
        service.metrics.recommendations(answer.policy, answer.source).inc()
        log_impression(answer, answer.policy, query.record)
        return answer

    async def recommend(user_id: UserId, query: Annotated[schemas.RecommendQuery, Query()]) -> Response:
        """The best people for a user, without anyone whom they have acted on or may not see."""
        answer = await serve_list(
            await service.recommender_for(query.policy, user_id), user_id, query, query.cursor
        )
        return Response(_TO_JSON(answer), media_type="application/json")

    add_fast_route(
        app,
        RecommendRoute,
        "/recommend/{user_id:id}",
        recommend,
        response_model=schemas.Recommendations,
        **shared,
    )

    @app.post("/recommend/{user_id:id}", **shared)
    async def recommend_by_body(user_id: UserId, query: schemas.RecommendQuery) -> schemas.Recommendations:
        """The same as `GET`, for an `exclude` or an `among` that is too long for an address."""
        return await serve_list(
            await service.recommender_for(query.policy, user_id), user_id, query, query.cursor
        )

    @app.post("/recommend", **shared)
    async def recommend_batch(query: schemas.BatchQuery) -> schemas.BatchRecommendations:
        """The first page for each of several users, all from one snapshot."""
        recommender, results, errors = await service.recommender_for(query.policy, *query.user_ids), [], {}
        if query.side is not None:
            service.watcher.ready_state().model.side_number(query.side)
        for user_id in query.user_ids:
            try:
                results.append(await serve_list(recommender, user_id, query))
            except InputError as error:
                errors[user_id] = str(error)
            await asyncio.sleep(0)  # Lets other requests in.
        return schemas.BatchRecommendations(results=results, errors=errors)

    @app.get("/applicants/{user_id:id}", **shared)
    async def applicants(
        user_id: UserId, query: Annotated[schemas.ApplicantsQuery, Query()]
    ) -> schemas.Applicants:
        """The likes that a user has not answered, or their matches, best first."""
        policy = query.policy or "naive"
        options = query.model_dump(include={"cursor", "filter", "rules", "matched", "all_arms"})
        ask = partial(current().applicants, policy=policy, **options)
        answer = await service.readers_for(policy).run(ask, user_id, query.k, query.side)
        log_impression(answer, APPLICANTS, query.record)
        return answer

    async def similar(user_id: UserId, query: Annotated[SimilarQuery, Query()]) -> Response:
        """People like this one, on the same side."""
        answer = await service.readers.run_inline_or_in_thread(
            partial(current().similar, **dict(query)), user_id
        )
        return Response(answer.model_dump_json(), media_type="application/json")

    add_fast_route(
        app, SimilarRoute, "/similar/{user_id:id}", similar, response_model=schemas.Similar, **shared
    )

    @app.get("/explain/{user_id:id}", **shared)
    async def explain(
        user_id: UserId, query: Annotated[schemas.ExplainQuery, Query()]
    ) -> schemas.Explanation:
        """Both probabilities of a pair, and the parts of its `tu` score and of its score under `live`."""
        return await service.feature_readers.run(current().explain, user_id, query.other, query.side)
