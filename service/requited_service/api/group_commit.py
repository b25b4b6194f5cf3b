"""Lets feedback that arrives together share one transaction, and so one wait for the disk."""

import asyncio
from collections.abc import Callable, Sequence

from requited.answers import Receipt
from requited.recommend.writes import Post
from requited_service.api.threads import StoreThreads, settle

_MOST_POSTS = 256
"""With their keys, they fit the parameters of one statement."""


class GroupCommit:
    """Nobody waits for company: a group is whoever arrived while the one before was being committed."""

    def __init__(
        self, threads: StoreThreads, commit: Callable[[Sequence[Post]], Sequence[Receipt | Exception]]
    ) -> None:
        self._threads, self._commit = threads, commit
        self._waiting: dict[asyncio.Future[Receipt], Post] = {}
        self._committing: asyncio.Task[None] | None = None

    async def submit(self, post: Post) -> Receipt:
        future: asyncio.Future[Receipt] = asyncio.get_running_loop().create_future()
        self._waiting[future] = post._replace(deadline=self._threads.deadline())
        self._committing = self._committing or asyncio.create_task(self._commit_all())
        try:
            return await self._threads.in_time(future)
        finally:
            self._waiting.pop(future, None)
            del future  # An error's traceback would close a cycle through it, and keep an old snapshot.

    async def _commit_all(self) -> None:
        try:
            while futures := list(self._waiting)[:_MOST_POSTS]:
                posts = list(map(self._waiting.pop, futures))
                try:
                    results = await self._threads.run(self._commit, posts)
                except Exception as error:
                    results = [error] * len(posts)
                for future, result in zip(futures, results, strict=True):
                    settle(future, result)
        finally:
            self._committing = None
