"""How much a transaction that stays open in the store's PostgreSQL database slows each request's query.

python benchmarks/long_transaction.py URL_OF_AN_EMPTY_DATABASE [COMMITS]
"""

import sys
import timeit

import psycopg

from requited.store import Store

if __name__ == "__main__":
    url, commits = sys.argv[1], int(sys.argv[2]) if len(sys.argv) > 2 else 20_000
    with Store(url) as store, psycopg.connect(url) as dump:

        def milliseconds() -> float:
            return min(timeit.repeat(lambda: store.histories({"c7": 0}), number=100, repeat=5)) * 10

        store.checkpoint()
        before = milliseconds()
        dump.execute("SET TRANSACTION ISOLATION LEVEL REPEATABLE READ; SELECT 1")
        for _ in range(commits):
            with store.writing():
                pass
        after = milliseconds()
    print(
        f"{before:.2f} ms, and after {commits:,} commits {after:.2f} ms: {after / before:.1f} times as long"
    )
