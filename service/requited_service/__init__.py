"""The HTTP service and its client."""

from requited_service.client import Client, ServiceError

__all__ = ["Client", "ServiceError"]
