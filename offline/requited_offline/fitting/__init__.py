"""Learns like probabilities from ratings and profiles, as dot products. Start at `learn.learn`."""
