"""The pages for a browser: the console and the API's documentation."""

from requited_service.console.router import console_router

__all__ = ["console_router"]
