"""How the service is set up. Each field is also a REQUITED_* variable."""

import ipaddress
from typing import Annotated, Self

from pydantic import AfterValidator, Field, PlainValidator, SecretStr, field_validator, model_validator
from pydantic_settings import BaseSettings, SettingsConfigDict

from requited.data.locations import Location, location
from requited.policies import check_policy
from requited.store import Store, store_url


class ServiceSettings(BaseSettings):
    model_config = SettingsConfigDict(env_prefix="REQUITED_", env_ignore_empty=True, frozen=True)

    models: Annotated[Location, PlainValidator(location)]
    host: str = "127.0.0.1"
    port: int = Field(8000, ge=1, le=65535)
    workers: int = Field(1, ge=1, le=256)
    database: SecretStr | None = None
    read_key: SecretStr | None = None
    write_key: SecretStr | None = None
    allow_no_key: bool = False
    serve_policy: Annotated[str, AfterValidator(check_policy)] = "tu"
    """Not `policy`: REQUITED_POLICY is `export`'s, and may be set on a machine that serves too."""
    show_turned_down: bool = False
    record_impressions: bool = False
    impression_days: float = Field(30, gt=0, le=3650)
    history_days: float = Field(365, ge=90, le=36500)
    """No less than outcomes go back, since a late event has its pair's history counted again."""
    access_log: bool = False
    keep_alive: int = Field(75, ge=1, le=3600)
    """Longer than the minute for which most proxies reuse an idle connection."""
    root_path: str = Field("", pattern=r"^(/[\w.~-]+)*/?$")
    poll_seconds: float = Field(1.0, ge=0.01, le=3600)
    store_timeout: float = Field(10.0, ge=0.01, le=3600)
    simulation_timeout: float = Field(120.0, ge=0.01, le=86400)
    max_simulations: int = Field(1, ge=1, le=64)

    @field_validator("port", mode="before")
    @classmethod
    def _without_service_link(cls, given: object) -> object:
        """Kubernetes sets REQUITED_PORT=tcp://… in each pod beside a Service that is named `requited`."""
        return cls.model_fields["port"].default if str(given).startswith("tcp://") else given

    @model_validator(mode="after")
    def _check_keys(self) -> Self:
        if not (self.read_keys or self.write_keys or self.allow_no_key or _is_loopback(self.host)):
            raise ValueError(
                f"refusing to listen on {self.host!r} without a key: set REQUITED_READ_KEY and "
                "REQUITED_WRITE_KEY, or pass --allow-no-key"
            )
        if set(self.read_keys) & set(self.write_keys):
            raise ValueError("the read key and the write key must differ")
        return self

    @property
    def read_keys(self) -> list[bytes]:
        return _split(self.read_key)

    @property
    def write_keys(self) -> list[bytes]:
        return _split(self.write_key)

    def open_store(self) -> Store:
        return Store(store_url(self.models, self.database.get_secret_value() if self.database else None))

    def as_environment(self) -> dict[str, str]:
        """The variables from which a worker process reads these same settings."""
        plain = {
            name: value.get_secret_value() if isinstance(value, SecretStr) else value for name, value in self
        }
        return {
            f"REQUITED_{name.upper()}": "" if value is None else str(value) for name, value in plain.items()
        }


def _split(keys: SecretStr | None) -> list[bytes]:
    text = keys.get_secret_value() if keys else ""
    return [key.strip().encode(errors="surrogateescape") for key in text.split(",") if key.strip()]


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"
