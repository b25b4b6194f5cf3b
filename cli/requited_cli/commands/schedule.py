from datetime import UTC, datetime
from functools import partial
from typing import Annotated, Any

import typer

from requited.data.locations import location
from requited_cli.commands.build import build_settings, run_build, with_build_options
from requited_cli.commands.snapshots import Keep
from requited_cli.options import option


@with_build_options
def schedule(
    *,
    cron: Annotated[
        str, option("When to build: minute, hour, day, month and weekday.", "EXPRESSION")
    ] = "0 3 * * *",
    cron_timezone: Annotated[str, option("The zone of those times, such as Europe/Paris.", "ZONE")] = "UTC",
    keep: Keep = 7,
    **flags: Any,
) -> None:
    """Build on a schedule, and at once if there is no model. Takes every flag of build."""
    from requited_offline.schedule import Cron, check_inputs, run_schedule

    times = Cron(cron, cron_timezone)
    models, settings = location(flags["models"]), build_settings(flags)
    check_inputs(models, settings)
    run_schedule(partial(run_build, models, settings, flags["reading"]), models, times.next_after, keep, _log)


def _log(line: str) -> None:
    typer.echo(f"{datetime.now(UTC):%Y-%m-%dT%H:%M:%SZ} {line}", err=True)
