"""The `live` policy: rank by the matches that showing each person would earn right now.

A match takes an impression from each of its two people, and each person judges only so many. So the score
weighs who has already said yes, who will come back, and the price of each person's attention.

    a request    policy.py (its plan and its source), score.py, formula.py, online_features.py
    a build      features.py, from calendar.py, activity.py and churn.py; pricing.py, with its kernels
    simulations  simulation.py
"""

from requited.policies.live.policy import Live

POLICY = Live()
