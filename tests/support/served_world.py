"""A `World` and a recommender's view of it, changed together, without HTTP."""

from contextlib import contextmanager

from requited.recommend import Recommender
from requited.snapshot import open_current, publish
from requited.state import writes
from requited.state.serving import ServingState
from requited.store import Store, store_url
from tests.support.worlds import SIDES, ids_of


class Live:
    def __init__(self, world, models, store, show_turned_down):
        self.world, self.models, self.store = world, models, store
        self.reload(show_turned_down=show_turned_down)

    def reload(self, **options):
        self.state = ServingState(open_current(self.models), self.store, **options)
        self.recommender = Recommender(self.state)

    def act(self, side, actor, action, *targets):
        batch = [writes.Reported(actor, other, action, SIDES[side]) for other in targets]
        writes.record_feedback(self.store, self.state, batch, None)
        for target in targets:
            self.world.act(side, actor, target, action)

    def update(self, side, user, **change):
        writes.update_user(self.store, self.state, user, SIDES[side], **change)
        if "active" in change:
            (self.world.inactive.discard if change["active"] else self.world.inactive.add)((side, user))
        self.world.attributes.setdefault((side, user), {}).update(change.get("attributes", {}))

    def page(self, user, cursor=None, **query):
        return self.recommender.recommend(user, cursor=cursor, **query).model_dump()

    def ids(self, user, **query):
        return ids_of(self.page(user, **query))

    def pages(self, user, **query):
        page = self.page(user, **query)
        yield ids_of(page)
        while page["next_cursor"]:
            page = self.page(user, page["next_cursor"], **query)
            yield ids_of(page)

    def paged(self, user, **query):
        return [other for page in self.pages(user, **query) for other in page]


@contextmanager
def going_live(world, models, show_turned_down=False, **options):
    publish(models, world.model(**options))
    with Store(store_url(models, None)) as store:
        yield Live(world, models, store, show_turned_down)
