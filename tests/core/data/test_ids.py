import random

from requited.data.ids import is_one_id_space


def test_one_counter_is_told_from_two():
    rng = random.Random(0)
    for _ in range(20):
        everyone = [str(number) for number in rng.sample(range(10_000), 2000)]
        assert is_one_id_space(set(everyone[:1200]), set(everyone[1195:]))
        jobs = {str(number) for number in rng.sample(range(10_000), 300)}
        assert not is_one_id_space(set(everyone[:700]), jobs)
