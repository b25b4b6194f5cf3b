from requited.store import Store, impressions, store_url
from requited_service import recorder
from requited_service.metrics import Metrics
from tests.support.servers import eventually


def test_lists_wait_out_an_outage_in_bounded_memory_and_drops_are_counted(tmp_path, monkeypatch):
    monkeypatch.setattr(recorder, "MAX_QUEUED_PEOPLE", 5)
    metrics, watcher = Metrics(), type("NoModel", (), {"state": None})
    with Store(store_url(tmp_path / "later", None)) as store:
        own = recorder.Recorder(store, watcher, metrics)
        own.start()
        lists = [impressions.Impression(str(n), "x", 0, "a", ["y", "z"], 1, "tu") for n in range(4)]
        assert list(map(own.add, lists[:3])) == [True, True, False]
        (tmp_path / "later").mkdir()
        eventually(lambda: own.add(lists[3]))
        own.stop()
        assert len(list(impressions.newest_first(store))) == 3
    assert b'requited_impressions_total{fate="recorded"} 3.0' in metrics.render()
    assert b'requited_impressions_total{fate="dropped"} 0.0' not in metrics.render()


def test_lists_that_cannot_be_stored_before_the_end_are_counted_in_the_log(tmp_path, caplog):
    with Store(store_url(tmp_path / "missing", None)) as store:
        own = recorder.Recorder(store, type("NoModel", (), {"state": None}), Metrics())
        own.start()
        assert all(own.add(impressions.Impression(str(n), "x", 0, "a", ["y"], 1, "tu")) for n in range(3))
        own.stop()
    assert [(one.message, one.lists) for one in caplog.records] == [("impressions lost at shutdown", 3)]
