"""The FastAPI application."""

from importlib.metadata import version

from fastapi import Depends, FastAPI

from requited_service.api import evidence, experiments, failures, operation, reading, writing
from requited_service.api.middleware import BodyLimit, ConnectionRebalancer, RequestTimer
from requited_service.api.service import Service
from requited_service.console.router import console_router
from requited_service.settings import ServiceSettings
from requited_service.simulations import simulation_router


def create_app(settings: ServiceSettings | None = None) -> FastAPI:
    """Without `settings`, they come from the REQUITED_* variables."""
    service = Service(settings or ServiceSettings())
    app = FastAPI(
        title="Requited",
        summary="Reciprocal recommendations for markets where both sides must say yes.",
        version=version("requited"),
        lifespan=service.lifespan,
        docs_url=None,  # FastAPI's own page loads from a CDN
        redoc_url=None,
        servers=[{"url": prefix}] if (prefix := service.settings.root_path.rstrip("/")) else None,
        redirect_slashes=False,
        responses=failures.RESPONSES,
        generate_unique_id_function=lambda route: route.name,
    )
    failures.add_handlers(app)
    app.add_middleware(BodyLimit)
    if service.settings.workers > 1:
        app.add_middleware(ConnectionRebalancer)
    app.add_middleware(RequestTimer, metrics=service.metrics, access_log=service.settings.access_log)
    operation.add_routes(app, service)
    reading.add_routes(app, service)
    writing.add_routes(app, service)
    evidence.add_routes(app, service)
    experiments.add_routes(app, service)
    simulations = simulation_router(service.simulations, service.snapshot_path)
    app.include_router(simulations, dependencies=[Depends(service.may_read)], tags=["simulation"])
    app.include_router(console_router())
    return app
