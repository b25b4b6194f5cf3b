import re
import uuid

import numpy as np
import pytest
from playwright.sync_api import expect

import requited_offline
from requited.simulation import Simulation, simulate
from requited.snapshot import publish
from requited_offline import fit
from requited_offline.generated import GeneratedMarket
from requited_service import Client
from requited_service.schemas import Feedback
from tests.offline.builds import built, write_embeddings
from tests.support.browser import chromium, visiting
from tests.support.fitted_model import bare_report
from tests.support.guilds import Guilds
from tests.support.in_process import deployed
from tests.support.servers import eventually, serving
from tests.support.towns import Town
from tests.support.worlds import World, event

pytestmark = pytest.mark.slow

KEY = "open-sésame"
MARKUP = '<img src=x onerror="alert(1)"><b>bold</b>'
ODD_IDS = [MARKUP, "team/a?b#c&d=%2F+", " Zoë 山田", "__proto__"]
WORLD = World.random(ids=[[*ODD_IDS, "17", ".."], [f"</li>{MARKUP}", "b/1", "é", "17", "b4", "b5"]], events=0)
POLICIES = ("tu", "welfare", "reciprocal", "naive")


def simulation_report(side, most, power):
    """Each policy earns 100 less than the one before, and its Lorenz curve is one power steeper."""
    policies = {}
    for rank, policy in enumerate(POLICIES):
        curve = np.linspace(0, 1, 21) ** (power + rank)
        exposure = {"gini": 0.3, "top_tenth_share": 0.2, "never_shown": 0, "lorenz": curve.tolist()}
        ginis = {"gini_proactive": 0.1, "gini_reactive": 0.2}
        policies[policy] = {"matches": most - 100 * rank, "exposure": exposure, **ginis}
    return {"proactive": side, "proactive_users": 6, "reactive_users": 6, "policies": policies}


def build_report():
    trial = {"engine": "logistic", "settings": {"factors": 8}, "log_loss": 0.5}
    direction = {"side": "a", "ratings": 9000, "engine": "logistic", "likes_only": False, "held_out": 1234}
    direction["model"] = {"auc": 0.8126, "log_loss": 0.5, "calibration_error": None}
    direction["biases_only"] = {"auc": 0.7, "log_loss": 0.6, "calibration_error": None}
    return bare_report(
        users={"a": 6, "b": 6},
        counts={"rows": 9000},
        warnings=[f"{MARKUP} is thin"],
        fit={
            "ratings": 9000,
            "chosen": trial,
            "trials": [trial],
            "half_life": None,
            "directions": [direction],
        },
        simulations=[simulation_report("a", 500, 1), simulation_report("b", 1300, 2)],
    )


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    models = tmp_path_factory.mktemp("models")
    publish(models, WORLD.model(), build_report())
    with serving(models, env={"REQUITED_READ_KEY": KEY}) as server:
        yield server


@pytest.fixture
def page(browser, server):
    with visiting(browser, server) as page:
        yield page


def enter_key(page, key=KEY):
    page.get_by_label("Key").fill(key)
    page.keyboard.press("Enter")


def open_console(page, view):
    page.goto(f"/#{view}")
    enter_key(page)


def look_up(page, user):
    page.get_by_label("User id").fill(user)
    page.keyboard.press("Enter")


def listed(page, user, side, policy):
    expect(page.locator(".subject")).to_have_js_property("textContent", f"Lists for {user} of {side}")
    return page.get_by_role("region", name=policy, exact=True).locator("summary bdi").all_text_contents()


def cells(page, heading, table=None):
    within = page.get_by_role("table", name=table) if table else page
    return (
        within.get_by_role("row").filter(has=page.get_by_role("rowheader", name=heading)).get_by_role("cell")
    )


def assert_fits_a_phone(page):
    page.set_viewport_size({"width": 360, "height": 700})
    assert page.evaluate("document.documentElement.scrollWidth") == 360


def test_no_data_shows_without_the_key_and_the_key_is_in_no_address(page):
    addresses = []
    page.on("request", lambda request: addresses.append(request.url))
    page.goto("/")
    enter_key(page, "wrong")
    expect(page.get_by_role("alert")).to_have_text("The service does not accept that key.")
    assert "6 users" not in page.content()
    enter_key(page)
    expect(page.locator(".tiles")).to_contain_text("6 users")
    page.reload()
    page.get_by_role("button", name="Forget key").click()
    expect(page.get_by_label("Key")).to_be_visible()
    assert "6 users" not in page.content()
    assert not any("open-s" in address for address in [*addresses, page.url])


def test_the_model_view_shows_the_report_for_either_side(page):
    open_console(page, "model")
    expect(cells(page, "1,234 pairs")).to_have_text(["0.813biases 0.700", "0.500biases 0.600", "–biases –"])
    expect(page.get_by_role("status")).to_have_text(f"{MARKUP} is thin")
    for side, matches, power in (("a", "500.0 +150% on naive", 1), ("b", "1,300.0 +30% on naive", 2)):
        page.locator(".toggle label").filter(has_text=side).click()
        expect(cells(page, "tu")).to_have_text([matches, "0.100", "0.200", "0.300"])
        points = page.locator(".curve[data-policy=naive]").get_attribute("points")
        drawn = np.array(re.split("[ ,]", points), float).reshape(-1, 2)
        x, y = ((drawn - drawn[0]) / (drawn[-1] - drawn[0])).T
        np.testing.assert_allclose(y, x ** (power + 3), atol=1e-9)
    assert_fits_a_phone(page)


def test_odd_ids_stay_text_and_get_the_lists_of_a_brute_force_ranking(page):
    open_console(page, "lists")
    for user in ODD_IDS:
        look_up(page, user)
        for policy in ("tu", "reciprocal", "naive"):
            assert listed(page, user, "a", policy) == WORLD.ranking(0, user, policy)
        assert listed(page, user, "a", "welfare")[:3] == [WORLD.ranking(0, user)[rank] for rank in (5, 0, 3)]
        assert page.locator("main img, main b").count() == 0
        assert "No explanation" not in page.content()
    assert_fits_a_phone(page)


def test_an_entry_opens_into_its_explanation_and_leads_to_the_other_person(page):
    open_console(page, "lists")
    user = ODD_IDS[1]
    look_up(page, user)
    other = WORLD.ranking(0, user)[0]
    entry = page.get_by_role("region", name="tu", exact=True).get_by_role("listitem").first
    entry.locator("summary").click()
    chances = [WORLD.key_and_score(*pair, "naive")[1] for pair in ((0, user, other), (1, other, user))]
    expect(entry.locator(".chance")).to_have_text([f"{chance:.0%}" for chance in chances])
    *terms, total = (float(text.replace("−", "-")) for text in entry.locator("dd").all_inner_texts())
    assert total == pytest.approx(WORLD.key_and_score(0, user, other, "tu")[1], abs=0.005)
    assert sum(terms) == pytest.approx(total, abs=0.03)
    expect(page.locator(".marked")).to_have_count(len(POLICIES) + 1)  # and under live
    entry.get_by_role("link").click()
    assert listed(page, other, "b", "tu") == WORLD.ranking(1, other)
    page.go_back()
    assert listed(page, user, "a", "tu")[0] == other


def test_an_id_on_both_sides_or_on_neither_asks_for_the_side(page):
    open_console(page, "lists")
    look_up(page, "17")
    expect(page.get_by_role("alert")).to_contain_text("is on both sides")
    page.get_by_role("link", name="Show as b").click()
    assert listed(page, "17", "b", "tu") == WORLD.ranking(1, "17")
    look_up(page, "<b>nobody</b>")
    expect(page.get_by_role("alert")).to_contain_text("Unknown user '<b>nobody</b>'")
    page.get_by_role("link", name="Show as a").click()
    expect(page.locator("#lists").get_by_role("status")).to_contain_text("a newcomer's lists")


def test_the_ids_on_offer_are_real_and_one_that_no_path_can_hold_still_has_lists(page):
    open_console(page, "lists")
    offered = page.locator(".links").first.get_by_role("link")
    expect(offered).to_have_count(6)
    assert sorted(offered.all_text_contents()) == sorted(WORLD.ids(0))
    offered.filter(has_text="..").click()
    assert listed(page, "..", "a", "tu") == WORLD.ranking(0, "..")


def test_a_simulation_names_a_bad_setting_can_be_stopped_and_gives_the_librarys_figures(page):
    open_console(page, "simulate")
    run = page.get_by_role("button", name="Run simulation")
    page.get_by_label("Crowding").fill("7")
    run.click()
    expect(page.get_by_role("alert")).to_have_text("“Crowding” should be less than or equal to 1.")
    expect(page.get_by_label("Crowding")).to_have_attribute("aria-invalid", "true")

    page.get_by_label("Crowding").fill("0.25")
    page.get_by_label("Size n").fill("20")
    page.get_by_label("Repeats").fill("3")
    page.get_by_label("reciprocal").uncheck()
    run.click()
    results = simulate(Simulation(n=20, crowding=0.25, repeats=3)).results
    for policy, method in (("tu", "tu"), ("welfare", "sw"), ("naive", "naive")):
        result = results[method]
        expect(cells(page, policy).first).to_contain_text(f"{result.matches:.1f} ± {result.stderr:.1f}")
    expect(page.locator(".ring")).to_have_count(4)
    assert_fits_a_phone(page)

    page.get_by_label("Size n").fill("150")
    page.get_by_label("Repeats").fill("100")
    run.click()
    expect(page.get_by_role("progressbar")).to_have_attribute("value", re.compile(r"^0\.\d"))
    page.get_by_role("button", name="Stop").click()
    expect(page.locator("#simulation")).to_have_text("The simulation was stopped.")


def test_the_console_follows_a_service_from_no_model_to_one_without_a_fit_to_its_end(browser, tmp_path):
    with serving(tmp_path / "models", wait_for="/healthz") as server, visiting(browser, server) as page:
        page.clock.install()
        page.goto("/")
        expect(page.get_by_role("status")).to_contain_text("There is no model yet")
        write_embeddings(tmp_path / "vectors.npz", 30, 20)
        _, report = built(tmp_path, embeddings=tmp_path / "vectors.npz", beta=1)
        eventually(lambda: server.answers("/readyz"))
        page.clock.fast_forward(5000)
        expect(page.get_by_text("comes from embeddings, so there is no fit")).to_be_visible()
        expect(cells(page, "tu", "Outcome").first).to_contain_text(
            f"{report.simulations[0].policies['tu'].matches:.1f}"
        )
        server.kill()
        page.clock.fast_forward(5000)
        expect(page.get_by_role("alert")).to_have_text("The service cannot be reached.")


def test_the_api_docs_work_from_the_service_alone(page, server):
    page.goto("/docs")
    page.get_by_text("/healthz").click()
    page.get_by_role("button", name="Try it out").click()
    page.get_by_role("button", name="Execute").click()
    expect(page.locator(".live-responses-table")).to_contain_text('"ok"')
    for path in ("/redoc", "/console/redoc.standalone.js", "/console/router.py", "/console/index.html"):
        assert server.http.get(path).status_code == 404


def test_the_browser_refuses_to_make_markup_from_text(browser, server):
    with browser.new_page() as page:
        assert "default-src 'none'" in page.goto(server.url).headers["content-security-policy"]
        attempt = "try { document.body.innerHTML = '<b></b>' } catch (error) { error.name }"
        assert page.evaluate(attempt) == "TypeError"


def test_the_console_shows_one_pool_and_its_rules(browser, tmp_path):
    town = Town(one_pool=True)
    with deployed(tmp_path) as platform:
        report = platform.build(**town.inputs())
    with serving(tmp_path / "models") as server, visiting(browser, server) as page:
        page.goto("/")
        expect(cells(page, "people", "People allowed").first).to_have_text(
            f"{report.rules.sides[0].median_allowed:.0f}"
        )
        expect(cells(page, "distance <= my.max_km")).to_contain_text("%")
        assert_fits_a_phone(page)
        page.goto("/#lists?user=u5&k=5")
        shown = listed(page, "u5", "people", "tu")
        assert 0 < len(shown) < 5
        assert set(shown) == town.due("u5")
        page.goto("/#simulate")
        page.locator("[name=market]").select_option("model")
        page.get_by_role("button", name="Run simulation").click()
        expect(page.locator("#simulation")).to_contain_text("Only pairs that the rules allow")


def test_the_console_shows_what_profiles_add(browser, tmp_path):
    guilds = Guilds()
    users = guilds.users.rename({"photos": "<b>photos"})
    with requited_offline.fit(
        guilds.events, users, models=tmp_path, learn_from="all", factors=0, beta=1
    ) as fitted:
        profiles = fitted.report.fit.profiles
        first = fitted.explain("a1", fitted.recommend("a1").items[0].id).attributes[0]
    with serving(tmp_path) as server, visiting(browser, server) as page:
        page.goto("/")
        expect(cells(page, "With a profile").first).to_have_text(f"{profiles.newcomers.with_profile.auc:.3f}")
        gains = page.get_by_role("table", name="Attributes").locator("tbody tr")
        expect(gains.first).to_contain_text(f"{profiles.attributes[0].gain:.4f}")
        expect(gains.nth(1)).to_contain_text("<b>photos")
        assert_fits_a_phone(page)
        page.goto("/#lists?user=a1")
        entry = page.get_by_role("region", name="tu", exact=True).locator("details").first
        entry.locator("summary").click()
        expect(entry).to_contain_text(f"{'Own' if first.of == 'user' else 'Their'} {first.name}")


def test_the_console_leads_with_days_and_plays_more_of_them(browser, tmp_path):
    report = fit(GeneratedMarket.of((150, 150)).events((20, 20)), factors=2, beta=0.3, models=tmp_path).report
    with serving(tmp_path) as server, visiting(browser, server) as page:
        page.goto("/")
        first = page.locator("#model-view section.card").first
        expect(first).to_contain_text(f"{report.live.days.policies['live'].matches:,}")
        expect(first).to_contain_text("wrong choice: serve --policy live")
        expect(first.locator("polyline")).to_have_count(5)
        assert_fits_a_phone(page)
        page.goto("/#lists?user=c5&k=5")
        shown = listed(page, "c5", "candidates", "live")
        page.locator("[aria-label=live] summary").first.click()
        worth = server.http.get("/explain/c5", params={"other": shown[0]}).json()["live"]["worth"]
        expect(page.locator("[aria-label=live] .explanation").first).to_contain_text(f"{worth:.3f}")
        page.goto("/#simulate")
        page.locator("[name=market]").select_option("days")
        page.locator("[name=days]").fill("3")
        page.get_by_role("button", name="Run simulation").click()
        expect(page.locator("#simulation")).to_contain_text("3 days, measured against")
        expect(page.locator("#simulation polyline")).to_have_count(5)


def test_outcomes_and_an_experiment_are_shown_with_their_plots(browser, tmp_path):
    publish(tmp_path, World.random(sizes=(60, 60), events=0).model())
    with (
        serving(tmp_path, "--record-impressions") as server,
        Client(server.url) as client,
        visiting(browser, server) as page,
    ):
        page.goto(f"{server.url}/#outcomes")
        expect(page.get_by_text("Nothing yet")).to_be_visible()
        client.start_experiment("trial", {"9": "tu", MARKUP: "live"})
        for number in range(60):
            answer = client.recommend(f"a{number}", 4)
            for item in answer.items[: 1 if answer.arm == "9" else 3]:
                pair = answer.user_id, item.id
                client.feedback(Feedback(actor=x, target=y, action="like") for x, y in (pair, pair[::-1]))
        eventually(lambda: sum(row.cards for row in client.outcomes().days) == 240)
        report = client.experiment("trial")
        page.reload()
        expect(page.locator(".verdict")).to_contain_text(
            f"+{report.lift.estimate:.0%} matches a user in {MARKUP}"
        )
        arms = page.get_by_role("table", name="Outcome of each arm").locator("tbody tr")
        expect(arms.first).to_contain_text(f"9tu50%{report.arms['9'].users}")
        plot = page.get_by_role("img", name="Lift, with its 95% interval")
        interval, no_lift = (plot.locator(mark).bounding_box() for mark in (".interval", ".equality"))
        assert interval["y"] + interval["height"] < no_lift["y"]
        expect(page.get_by_role("img", name="Matches by day").locator("circle")).to_have_count(3)
        expect(
            page.get_by_role("table", name="Outcomes by day and policy").locator("tbody tr")
        ).to_have_count(3)
        expect(page.get_by_text(re.compile(r"As of \d{4}-.* UTC"))).to_have_count(2)
        expect(page.get_by_role("columnheader", name="Successes")).to_have_count(0)

        client.feedback([Feedback(actor=pair[0], target=pair[1], action="success")])
        client.stop_experiment("trial")
        client.start_experiment("empty", {"old": "tu", "new": "live"})
        page.clock.install()
        page.reload()
        expect(page.locator(".verdict")).to_contain_text("The control, old, has no matches yet")
        expect(page.get_by_role("img", name="Successes by day")).to_be_visible()
        client.stop_experiment("empty")
        page.clock.fast_forward(30_000)
        expect(page.get_by_text("Stopped on")).to_be_visible()


def test_support_says_why_someone_sees_nobody_and_why_one_person_is_not_shown(browser, tmp_path):
    users = "id,side,pay,min_pay,note\nc7,c,,45,<b>x</b>\nc8,c,,1,\nj5,j,30,,\nj6,j,50,,\nj7,j,60,,\n"
    with deployed(tmp_path) as platform:
        platform.build(
            "actor,target,action\nc7,j6,dislike\nj5,c8,like\n", users, rule="other.pay >= my.min_pay"
        )
        platform.post(event("j7", "c7", "block", timestamp="2024-03-01T10:00:00Z"), event("c7", "j5"))
    keys = {"REQUITED_READ_KEY": "read", "REQUITED_WRITE_KEY": KEY}
    with serving(tmp_path / "models", env=keys) as server, visiting(browser, server) as page:
        page.goto("/#lists?user=c7")
        enter_key(page, "read")
        page.get_by_role("link", name="See why").click()
        expect(page.locator("#support")).to_contain_text("need the write key")
        page.get_by_label("Why is this person not shown?").fill("j5")
        page.keyboard.press("Enter")
        reasons = ["Kept apart by a rule: other.pay >= my.min_pay", "Already liked or passed by the user"]
        expect(page.locator("#support li")).to_have_text(reasons)
        page.get_by_role("button", name="Forget key").click()
        enter_key(page)
        expect(page.locator("#support")).to_contain_text(
            "Nobody is left. The last 1 went here: already liked"
        )
        expect(cells(page, "Kept apart by a rule")).to_have_text(["1", "2"])
        expect(cells(page, "Blocked")).to_have_text(["1", "1"])
        expect(cells(page, "other.pay")).to_have_text("67%")
        expect(cells(page, "2024-03-01 10:00:00 UTC")).to_have_text(["j7", "block", "c7"])
        expect(page.locator("#support .facts")).to_contain_text("note<b>x</b>")
        assert_fits_a_phone(page)
        page.goto("/#support?user=c8&other=j6")
        expect(page.locator("#support")).to_contain_text("Yes. Nothing hides them")
        page.goto("/#support?user=c8&other=j66")
        expect(page.get_by_role("alert")).to_contain_text("Unknown user 'j66'")


def test_lists_mark_what_is_served_and_stay_usable_with_long_ids_and_a_new_build(browser, tmp_path):
    others = [str(uuid.UUID(int=number**20)) for number in range(60)]
    world = World.random(ids=[["me"], others], events=0)
    publish(tmp_path, world.model())
    with serving(tmp_path) as server, Client(server.url) as client, visiting(browser, server) as page:
        client.feedback([Feedback(actor=others[9], target="me", action="like")])
        page.clock.install()
        page.goto("/#lists?user=me&k=50")
        assert len(listed(page, "me", "a", "tu")) == 50
        expect(page.get_by_label("Length")).to_have_value("50")
        expect(page.locator("h3").filter(has_text="served")).to_have_text("tuserved")
        admirer = page.locator(f'[aria-label=live] [data-person="{others[9]}"]')
        expect(admirer.locator(".chance").last).to_have_text("Yes")
        assert admirer.locator(".person").bounding_box()["height"] < 45

        client.start_experiment("trial", {"one": "naive", "two": "naive"}, "viewer")
        page.get_by_label("User id").fill("half an i")
        name = publish(tmp_path, world.model())
        eventually(lambda: client.model().name == name)
        page.clock.fast_forward(5000)
        expect(page.locator("h3").filter(has_text="served")).to_have_text(
            re.compile("naiveserved: arm (one|two)")
        )
        expect(page.get_by_label("User id")).to_have_value("half an i")
        assert_fits_a_phone(page)


def test_the_model_view_follows_the_policy_and_warns_of_age_and_of_a_store_that_is_down(browser, tmp_path):
    fit(GeneratedMarket.of((150, 150)).events((20, 20)), factors=2, beta=0.3, models=tmp_path).close()
    with serving(tmp_path) as server, visiting(browser, server) as page:
        page.clock.install()
        page.goto("/")
        expect(page.get_by_text("wrong choice")).to_be_visible()
        assert server.log().count("come back day after day, serve --policy live") == 1
        expect(page.get_by_text("days old")).to_have_count(0)
        restarted = server.http.get("/model").json() | {
            "policy": "live",
            "better_policy": None,
            "age_seconds": 21 * 86_400,
        }
        page.route("**/model", lambda route: route.fulfill(json=restarted))
        page.route("**/readyz", lambda route: route.fulfill(status=503, json={"detail": "the store is down"}))
        page.clock.fast_forward(5000)
        expect(page.get_by_text("This model is 21 days old")).to_be_visible()
        expect(page.locator("#service-status")).to_have_text("The store is down.")
        expect(page.get_by_text("wrong choice")).to_have_count(0)
