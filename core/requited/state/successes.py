"""Under `--closes`: counts the successes since the build, each of which may fill someone's last opening."""

from collections import defaultdict
from collections.abc import Sequence

from requited.model import Model
from requited.model.relations import SUCCEEDED
from requited.state.users import UserTable
from requited.store import Store


class Successes:
    """A success belongs to the pair, so it counts once though both may send it. It is not thread-safe."""

    def __init__(self, model: Model, tables: Sequence[UserTable], built_at: int) -> None:
        self._model, self._tables, self._revision = model, tables, built_at
        self._partners: dict[tuple[UserTable, int], set[int]] = defaultdict(set)

    def follow(self, store: Store, revision: int) -> None:
        """Take in the store's successes, at least as far as that revision."""
        names = [side.name for side in self._model.sides]
        for actor, side_name, target in store.successes_since(self._revision):
            if side_name in names or self._model.one_pool:
                side = int(side_name != names[0])
                self._add(self._tables[side], actor, self._tables[1 - side], target)
                self._add(self._tables[1 - side], target, self._tables[side], actor)
        self._revision = revision

    def _add(self, table: UserTable, user_id: str, others: UserTable, other_id: str) -> None:
        if table.built.successes is None:
            return
        row, other = table.row_or_add(user_id), others.row_or_add(other_id)
        if not (table.in_snapshot(row) and table.built.relations.between(row, other) & SUCCEEDED):
            self._partners[table, row].add(other)
            table.set_new_successes(row, len(self._partners[table, row]))
