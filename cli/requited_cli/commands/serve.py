from typing import Annotated

import typer

from requited.errors import InputError
from requited.policies import policy_names
from requited_cli.options import Database, Models, option

ShowTurnedDown = Annotated[
    bool, typer.Option("--show-turned-down", help="Also list people who have already disliked the user.")
]
_KEY_HELP = "Separate several by commas. Prefer the variable: other users can see a command line."


def serve(
    context: typer.Context,
    models: Models,
    host: Annotated[str, option("Any address but loopback needs a key.")] = "127.0.0.1",
    port: int = 8000,
    workers: Annotated[int, option("Processes. They share the snapshot's memory.")] = 1,
    database: Database = None,
    read_key: Annotated[str | None, option(f"Opens the routes that read. {_KEY_HELP}")] = None,
    write_key: Annotated[str | None, option(f"Opens every route. {_KEY_HELP}")] = None,
    allow_no_key: Annotated[
        bool, typer.Option("--allow-no-key", help="Listen beyond loopback without a key.")
    ] = False,
    serve_policy: Annotated[
        str, typer.Option("--policy", help="For requests that name none.", metavar="|".join(policy_names()))
    ] = "tu",
    show_turned_down: ShowTurnedDown = False,
    record_impressions: Annotated[
        bool, typer.Option("--record-impressions", help="Record each list that is served.")
    ] = False,
    impression_days: Annotated[float, option("How long impressions are kept.")] = 30,
    history_days: Annotated[float, option("How long views and superseded events are kept.")] = 365,
    access_log: Annotated[bool, typer.Option("--access-log", help="Log every request.")] = False,
    keep_alive: Annotated[int, option("Seconds for which an idle connection stays open.")] = 75,
    root_path: Annotated[str, option("The path prefix that a proxy in front removes.", "/PREFIX")] = "",
    poll_seconds: Annotated[float, option("How often to look for a new snapshot.")] = 1.0,
    store_timeout: Annotated[float, option("Seconds before a waiting request gets 503.")] = 10.0,
    simulation_timeout: Annotated[float, option("Seconds before a simulation is stopped.")] = 120.0,
    max_simulations: Annotated[int, option("How many simulations may run at a time.")] = 1,
) -> None:
    """Serve recommendations over HTTP, following new snapshots and live feedback."""
    from pydantic import ValidationError

    from requited.errors import describe_invalid
    from requited_service import server
    from requited_service.settings import ServiceSettings

    try:
        settings = ServiceSettings(**context.params)
    except ValidationError as error:
        raise InputError(describe_invalid(error.errors())) from None
    server.serve(settings)
