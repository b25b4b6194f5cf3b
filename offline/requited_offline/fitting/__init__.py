"""From likes and dislikes to calibrated like probabilities that are still dot products."""
