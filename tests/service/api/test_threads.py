import asyncio
import gc
import threading
import weakref

import pytest

from requited_service.api.threads import StoreThreads
from requited_service.errors import NotReadyError


def test_requests_that_expire_behind_a_hung_database_hold_no_memory():
    class Body: ...

    async def expire(threads, hung, bodies):
        with pytest.raises(NotReadyError):
            await threads.run(hung.wait)
        for _ in range(20):
            body = Body()
            bodies.add(body)
            with pytest.raises(NotReadyError):
                await threads.run(print, body)
            del body

    hung, bodies = threading.Event(), weakref.WeakSet()
    with StoreThreads(1, timeout=0.01) as threads:
        asyncio.run(expire(threads, hung, bodies))
        gc.collect()
        assert not bodies
        hung.set()
