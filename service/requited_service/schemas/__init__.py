"""What the API takes and gives. The service and the client share these models."""

from requited.answers import (
    Applicants,
    Explanation,
    Item,
    Receipt,
    Recommendations,
    Similar,
    Source,
    UserInfo,
)
from requited.measurements import ExperimentInfo, ExperimentReport, Outcomes
from requited_service.schemas.answers import BatchRecommendations, Failure, ModelInfo, SideInfo, Status
from requited_service.schemas.evidence import ExperimentPlan, Shown, ShownReceipt, UserArm, UserArms
from requited_service.schemas.queries import (
    ApplicantsQuery,
    BatchQuery,
    ExplainQuery,
    ListQuery,
    Name,
    PageQuery,
    RecommendQuery,
)
from requited_service.schemas.writes import Boost, Feedback, UserChange

__all__ = [
    "Applicants",
    "ApplicantsQuery",
    "BatchQuery",
    "BatchRecommendations",
    "Boost",
    "ExperimentInfo",
    "ExperimentPlan",
    "ExperimentReport",
    "ExplainQuery",
    "Explanation",
    "Failure",
    "Feedback",
    "Item",
    "ListQuery",
    "ModelInfo",
    "Name",
    "Outcomes",
    "PageQuery",
    "Receipt",
    "RecommendQuery",
    "Recommendations",
    "Shown",
    "ShownReceipt",
    "SideInfo",
    "Similar",
    "Source",
    "Status",
    "UserArm",
    "UserArms",
    "UserChange",
    "UserInfo",
]
