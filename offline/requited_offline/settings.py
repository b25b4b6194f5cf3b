"""What a build can be told."""

from collections.abc import Mapping, Sequence
from difflib import get_close_matches
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import ConfigDict, Field, field_validator, model_validator

from requited.data.attributes import AGE
from requited.data.names import Examination, attribute_name
from requited.data.rules import MAX_RULES, Rule
from requited.errors import InputError, listed, quoted
from requited_offline.flags import Flags, as_list
from requited_offline.reading.files import TableInput
from requited_offline.reading.files.database import SourceQuery

Solver = Literal["auto", "exact", "sampled"]
_ALL = "all"


class BuildSettings(Flags):
    """The flags of `requited build` but for `--models`. The command describes each."""

    model_config = ConfigDict(arbitrary_types_allowed=True, hide_input_in_errors=True)

    events: Sequence[TableInput] = ()
    database: str | None = Field(None, repr=False)
    embeddings: Path | None = None
    preferences: tuple[TableInput, TableInput] | None = None
    users: TableInput | None = None
    # These three are only keywords: they are folded into `events` and `users`.
    source: str | None = Field(None, repr=False)
    events_query: Sequence[str] = Field((), repr=False)
    users_query: str | None = Field(None, repr=False)
    rule: tuple[Rule, ...] = ()
    learn_from: tuple[str, ...] = ()
    age_from: str | None = None
    pass_days: float | None = Field(None, gt=0)
    closes: str | None = None
    only_listed: bool = False
    beta: Annotated[float, Field(ge=1e-3, le=1e3)] | Literal["auto"] | None = None
    factors: Annotated[int, Field(ge=0, le=256)] | Literal["auto"] = "auto"
    tune_seconds: float | None = Field(None, ge=0)
    half_life: float | None = Field(None, gt=0)
    examination: Examination = "inv"
    solver: Solver = "auto"
    cluster: str | None = None
    threads: int | None = Field(None, ge=1, le=1024)
    seed: int = Field(0, ge=0)
    force: bool = False
    afresh: bool = False

    @model_validator(mode="before")
    @classmethod
    def _with_queries(cls, given: Mapping[str, Any]) -> dict[str, Any]:
        flags = dict(given)
        source, of_users = flags.pop("source", None), flags.pop("users_query", None)
        of_events = as_list(flags.pop("events_query", None))
        queries = of_events if of_users is None else [*of_events, of_users]
        if not queries:
            if source:
                raise ValueError("--source needs --events-query or --users-query")
            return flags
        if not source or not isinstance(source, str):
            raise ValueError("a query needs --source, the URL of the database to ask")
        if not all(isinstance(sql, str) and sql.strip() for sql in queries):
            raise ValueError("--events-query and --users-query need the text of a SELECT")
        if of_users:
            if flags.get("users") is not None:
                raise ValueError("give only one of --users and --users-query")
            flags["users"] = SourceQuery("the users query", source, of_users)
        asked = [SourceQuery(f"events query {at}", source, sql) for at, sql in enumerate(of_events, 1)]
        return flags | {"events": [*as_list(flags.get("events")), *asked]}

    @field_validator("rule", mode="before")
    @classmethod
    def _parsed(cls, given: Any) -> list[Rule]:
        texts = as_list(given)
        if len(texts) > MAX_RULES or not all(isinstance(text, str) for text in texts):
            raise ValueError(f"give at most {MAX_RULES} rules, each as text")
        return list(dict.fromkeys(map(Rule.parse, texts)))

    @field_validator("learn_from", mode="before")
    @classmethod
    def _split_at_commas(cls, given: Any) -> list[str]:
        texts = as_list(given)
        if not all(isinstance(text, str) for text in texts):
            raise ValueError(f"give attributes' names, or {_ALL}")
        return sorted({attribute_name(name) for text in texts for name in text.split(",")} - {""})

    @field_validator("age_from")
    @classmethod
    def _as_attribute(cls, name: str | None) -> str | None:
        if name is not None and attribute_name(name) in ("", AGE):
            raise ValueError("name the column that holds the birth date")
        return name and attribute_name(name)

    @model_validator(mode="after")
    def _has_one_source(self) -> Self:
        sources = sum(map(bool, (self.events, self.embeddings, self.preferences)))
        if sources > 1:
            raise ValueError("give only one of --events (or --events-query), --embeddings and --preferences")
        if not sources and not self.database:
            raise ValueError(
                "nothing to build from: give --events, --database, --embeddings or --preferences, "
                "or --source with --events-query"
            )
        if self.learn_from and (self.embeddings or self.preferences):
            raise ValueError("--learn-from needs a log: --embeddings and --preferences are used as given")
        return self

    def attributes_to_learn(self, known: Sequence[str]) -> list[str]:
        """Those of the `known` attributes that --learn-from names. Raises InputError for any other name."""
        if self.learn_from and not known:
            raise InputError("--learn-from: no user has an attribute; give a users table with --users")
        for name in self.learn_from:
            if name != _ALL and name not in known:
                close = get_close_matches(name, known, 1)
                hint = f"; did you mean {quoted(close[0])}?" if close else ""
                raise InputError(
                    f"--learn-from: there is no attribute {quoted(name)} among {listed(known)}{hint}"
                )
        return [name for name in known if name in self.learn_from or _ALL in self.learn_from]

    @property
    def fixed_beta(self) -> float | None:
        """None for a choice by simulation. Embeddings need not be probabilities, so they default to 1."""
        if self.beta is None:
            return 1.0 if self.embeddings else None
        return None if self.beta == "auto" else self.beta
