"""Every user's best candidates by inner product, found without holding users × users scores."""

from requited.shortlists.exact import exact_shortlists

__all__ = ["exact_shortlists"]
