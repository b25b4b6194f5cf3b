from requited.data.experiments import Arm, Experiment
from requited.store import experiments


def test_an_experiment_comes_back_as_it_went_in(store):
    planned = Experiment(
        "e", (Arm("2", "own", 0.25), Arm("1", "live", 0.5)), "attribute:town"
    ).with_balanced_groups(["山", "b"])
    started = experiments.start(store, planned)
    assert (started.arms, started.groups) == (planned.arms, planned.groups)
    assert experiments.running(store) == experiments.start(store, planned) == started
    stopped = experiments.stop(store, "e")
    assert stopped.stopped.revision > started.started.revision
    assert (experiments.running(store), experiments.stop(store, "e")) == (None, stopped)
