"""The ranking policies, a module or a package each, and the registry through which all else finds them.

To add one, write a module that ends in `POLICY = YourPolicy()` and add its name below.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from requited.errors import InputError

if TYPE_CHECKING:
    from requited.policies.base import Policy

# In the order in which reports and the console show them. A module is imported on first use, so that the
# client and `requited --help` know the names without loading the maths.
_REGISTRY: "dict[str, Policy | None]" = {
    "live": None,
    "tu": None,
    "welfare": None,
    "reciprocal": None,
    "naive": None,
}


def register(policy: "Policy") -> None:
    """Add a policy that has no module in this package."""
    _REGISTRY[policy.name] = policy


def policy_names() -> list[str]:
    return list(_REGISTRY)


def check_policy(name: str) -> str:
    if name not in _REGISTRY:
        raise InputError(f"unknown policy {name!r}: choose from {', '.join(map(repr, _REGISTRY))}")
    return name


def policy_named(name: str) -> "Policy":
    policy = _REGISTRY[check_policy(name)]
    if policy is None:
        policy = _REGISTRY[name] = import_module(f"{__name__}.{name}").POLICY
    return policy


def all_policies() -> list["Policy"]:
    return list(map(policy_named, _REGISTRY))


def simulated_policy(method: str) -> "Policy":
    """Simulations know a policy by its own name and by the paper's."""
    known = {name: policy for policy in all_policies() for name in (policy.name, policy.method)}
    if method not in known:
        raise InputError(f"unknown method {method!r}: choose from {', '.join(sorted(known))}")
    return known[method]
