"""A `World` and the service's own view of it, changed together, without HTTP."""

from contextlib import contextmanager

from requited.snapshot import open_current, publish
from requited.store import Store, store_url
from requited_service.live import changes
from requited_service.live.market import Market
from requited_service.ranking.lists import recommend
from requited_service.schemas import Feedback, ListQuery, UserChange
from tests.service.markets import SIDES, ids_of


class Live:
    def __init__(self, world, models, store, show_turned_down):
        self.world, self.models, self.store = world, models, store
        self.market = Market(open_current(models), store, show_turned_down=show_turned_down)

    def act(self, side, actor, action, *targets):
        batch = [Feedback(actor=actor, target=other, action=action, side=SIDES[side]) for other in targets]
        changes.record_feedback(self.store, self.market, batch, None)
        for target in targets:
            self.world.act(side, actor, target, action)

    def update(self, side, user, **change):
        changes.update_user(self.store, self.market, user, SIDES[side], UserChange(**change))
        if "active" in change:
            (self.world.inactive.discard if change["active"] else self.world.inactive.add)((side, user))
        self.world.attributes.setdefault((side, user), {}).update(change.get("attributes", {}))

    def page(self, user, cursor=None, **query):
        return recommend(self.market, user, ListQuery(**query), cursor)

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
    publish(models, world.model(**options), {})
    with Store(store_url(models, None)) as store:
        yield Live(world, models, store, show_turned_down)
