"""The build and the backtest, each as one Python call."""

import os
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from difflib import get_close_matches
from pathlib import Path
from typing import Any

import polars as pl

from requited.data.locations import location
from requited.errors import InputError, RequitedError
from requited.recommend import Recommender, load
from requited.snapshot.catalogue import unpublished
from requited.state.serving import ServingState
from requited.store import existing_store
from requited_offline.backtesting import Backtest, CutSettings, run_backtest
from requited_offline.build import build, build_model
from requited_offline.flags import with_keywords
from requited_offline.progress import Progress
from requited_offline.reading import ReadOptions
from requited_offline.reading.files import TableInput
from requited_offline.settings import BuildSettings


def fit(events: Any = None, users: Any = None, **flags: Any) -> Recommender:
    """Learn from a log, solve the equilibrium, and give a `requited.Recommender`.

    Args:
        events: A Polars or pandas frame, a path, or a list of those. A row is an event, with the columns
            `actor`, `target`, `action` and `side`, and optionally `timestamp`.
        users: A frame or a path with a row for each user: `id`, `side`, `capacity`, `active` and attributes.
        **flags: Those of `requited build`, with `_` for `-`. `column` and `action` take dictionaries.
            Nothing is written unless `models` names a folder to publish in.

    Returns:
        A recommender with the same lists as a service on that build. Its `report` holds the build's figures
        and warnings.

    >>> import polars as pl
    >>> import requited_offline
    >>> likes = pl.DataFrame(
    ...     [("ann", "lab", "people"), ("bob", "shop", "people"), ("lab", "bob", "jobs")],
    ...     schema=["actor", "target", "side"],
    ...     orient="row",
    ... ).with_columns(verb=pl.lit("yes"))
    >>> recommender = requited_offline.fit(likes, column={"action": "verb"}, action={"like": "yes"})
    >>> [item.id for item in recommender.recommend("ann").items]
    ['shop']
    """
    with _naming_keywords():
        models = flags.pop("models", None)
        settings, reading = _settings("fit", events, users, flags)
        if models is not None:
            build(location(models), settings, reading, Progress())
            return load(models, database=settings.database)
        with ExitStack() as on_failure:
            store = existing_store(Path(), settings.database) if settings.database else None
            if store:
                on_failure.callback(store.close)
            model, report = build_model(settings, reading, Progress(), store, previous=None)
            report = report.model_copy(
                update={
                    name: list(map(with_keywords, getattr(report, name))) for name in ("warnings", "hints")
                }
            )
            recommender = Recommender(ServingState(unpublished(model, report), store))
            on_failure.pop_all()
        return recommender


def backtest(events: Any = None, users: Any = None, **flags: Any) -> Backtest:
    """Build on a timed log's past, and judge each policy and two simple rules on what followed.

    Args:
        events, users: As for `fit`. The events need a `timestamp`.
        **flags: Those of `fit`, and `cuts`, `window` and `patience`, in days. By default those three are
            chosen from the log. Nothing is written: `models` only says where the event store is.

    Returns:
        The fields of `requited backtest --json`, such as `verdict`, `matches`, `recall` and `reply_auc`.

    >>> import polars as pl
    >>> import requited_offline
    >>> likes = pl.DataFrame(
    ...     {"actor": ["ann", "cat", "bob", "dan"], "target": ["bob", "dan", "ann", "bob"], "action": "like"}
    ... ).with_columns(timestamp=pl.date(2025, 3, pl.Series([1, 2, 4, 20])))
    >>> result = requited_offline.backtest(likes, one_pool=True, cuts=[2], window=2, patience=6)
    >>> result.real_matches, result.matches["rule"].value
    (1, 1.0)
    """
    with _naming_keywords():
        models, own = flags.pop("models", None), CutSettings.keywords()
        cutting = CutSettings.of({name: flags.pop(name, None) for name in own})
        settings, reading = _settings("backtest", events, users, flags, own)
        folder = None if models is None else location(models)
        result = run_backtest(folder, settings, reading, cutting, Progress())
        return result.model_copy(update={"warnings": list(map(with_keywords, result.warnings))})


@contextmanager
def _naming_keywords() -> Iterator[None]:
    try:
        yield
    except RequitedError as error:
        error.args = (with_keywords(str(error)),)
        raise


def _settings(
    function: str, events: Any, users: Any, flags: dict[str, Any], own: Sequence[str] = ()
) -> tuple[BuildSettings, ReadOptions]:
    of_reading = ReadOptions.keywords()
    known = [*BuildSettings.keywords(), *of_reading, *own, "models"]
    for name in flags:
        if name not in known:
            hint = "".join(f"; did you mean `{close}`?" for close in get_close_matches(name, known, 1))
            raise InputError(f"`{name}` is no keyword of {function}{hint}")
    inputs: dict[str, Any] = {"users": None if users is None else _table("users", users)}
    if events is not None:
        several = events if isinstance(events, list | tuple) else [events]
        inputs["events"] = [_table("events", one) for one in several]
    if isinstance(flags.get("preferences"), list | tuple):
        inputs["preferences"] = [_table("preferences", one) for one in flags["preferences"]]
    return (
        BuildSettings.of({name: flags[name] for name in flags if name not in of_reading} | inputs),
        ReadOptions.of({name: flags[name] for name in flags if name in of_reading}),
    )


def _table(keyword: str, given: Any) -> TableInput:
    if isinstance(given, str | os.PathLike):
        return Path(given)
    if isinstance(given, pl.DataFrame | pl.LazyFrame):
        return given.lazy().collect()
    if any(kind.__module__.startswith("pandas") for kind in type(given).__mro__) and given.ndim == 2:
        return _from_pandas(given)
    raise InputError(f"`{keyword}` takes a Polars or pandas frame or a path, not {type(given).__name__}")


def _from_pandas(frame: Any) -> pl.DataFrame:
    """Column by column, since `pl.from_pandas` needs PyArrow for text. A named index is a column."""
    if any(name is not None and name not in frame.columns for name in frame.index.names):
        frame = frame.reset_index()
    if frame.columns.has_duplicates:
        raise InputError("the data frame has two columns of one name")
    return pl.DataFrame([_series(str(name), column) for name, column in frame.items()])


def _series(name: str, column: Any) -> pl.Series:
    if getattr(column.dtype, "tz", None):
        in_utc = column.dt.tz_convert(None).to_numpy("datetime64[us]")
        return pl.Series(name, in_utc).dt.replace_time_zone("UTC")
    if type(column.dtype).__module__.startswith("numpy") and column.dtype.kind in "biufMm":
        in_microseconds = {"M": "datetime64[us]", "m": "timedelta64[us]"}
        return pl.Series(name, column.to_numpy(in_microseconds.get(column.dtype.kind)))
    cells = column.astype(object).where(column.notna(), None).tolist()
    is_text = all(isinstance(cell, str | None) for cell in cells)
    return pl.Series(name, cells, pl.String if is_text else pl.Object)
