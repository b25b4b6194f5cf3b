"""What a build could have used, and was not asked to."""

from requited.data.names import Examination
from requited.errors import listed
from requited.model.report import ExaminationReport
from requited_offline.inputs import Log
from requited_offline.settings import BuildSettings


def profile_hints(log: Log, settings: BuildSettings) -> list[str]:
    """Whoever names some attributes has already chosen. Raises InputError if one of those is misspelt."""
    if settings.attributes_to_learn(log.attribute_names):
        return []
    in_rules = {name for rule in settings.rule for name in rule.attributes}
    unused = [name for name in log.attribute_names if name not in in_rules]
    if not unused:
        return []
    return [
        f"nothing is learnt from {listed(unused)}: naming attributes in --learn-from gives newcomers "
        "personal lists. Leave out any that you may not rank people by"
    ]


def examination_hints(measured: ExaminationReport, assumed: Examination) -> list[str]:
    if measured.closest == assumed:
        return []
    return [f"attention falls down the recorded lists more as `--examination {measured.closest}` assumes"]
