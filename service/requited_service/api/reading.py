"""The routes that read the market."""

from typing import Annotated, Any

from fastapi import Depends, FastAPI, Query, Response
from pydantic_core import to_json

from requited.errors import InputError
from requited_service import schemas
from requited_service.api.parameters import RecommendRoute, UserId
from requited_service.api.service import Service
from requited_service.live.market import Market
from requited_service.ranking import explanations, lists


def add_routes(app: FastAPI, service: Service) -> None:
    shared: dict[str, Any] = {"dependencies": [Depends(service.may_read)], "tags": ["recommendations"]}
    market, run = service.watcher.ready_market, service.readers.run

    async def listed(
        market: Market, user_id: str, query: schemas.ListQuery, cursor: str | None = None
    ) -> dict[str, Any]:
        answer = await run(lists.recommend, market, user_id, query, cursor)
        service.metrics.recommendations(query.policy, answer["source"]).inc()
        return answer

    async def recommend(user_id: UserId, query: Annotated[schemas.RecommendQuery, Query()]) -> Response:
        """The best people for a user, without anyone whom they have acted on or may not see."""
        answer = await listed(market(), user_id, query, query.cursor)
        return Response(to_json(answer), media_type="application/json")

    app.router.add_api_route(
        "/recommend/{user_id:id}",
        recommend,
        response_model=schemas.Recommendations,
        route_class_override=RecommendRoute,
        **shared,
    )
    # Routes are tried in order, so the busiest goes first.
    app.router.routes.insert(0, app.router.routes.pop())

    @app.post("/recommend", **shared)
    async def recommend_batch(query: schemas.BatchQuery) -> schemas.BatchRecommendations:
        """The first page for each of several users, all from one snapshot."""
        current, results, errors = market(), [], {}
        if query.side is not None:
            current.model.side_number(query.side)
        for user_id in query.user_ids:
            try:
                results.append(await listed(current, user_id, query))
            except InputError as error:
                errors[user_id] = str(error)
        return schemas.BatchRecommendations(results=results, errors=errors)

    @app.get("/applicants/{user_id:id}", response_model=schemas.Applicants, **shared)
    async def applicants(user_id: UserId, query: Annotated[schemas.PageQuery, Query()]) -> dict[str, Any]:
        """The likes that a user has not answered, best first."""
        return await run(lists.applicants, market(), user_id, query)

    @app.get("/explain/{user_id:id}", **shared)
    async def explain(
        user_id: UserId, query: Annotated[schemas.ExplainQuery, Query()]
    ) -> schemas.Explanation:
        """Both probabilities of a pair, and the parts of its `tu` score."""
        return await run(explanations.explain, market(), user_id, query)
