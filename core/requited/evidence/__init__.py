"""What the store shows of real lists: outcomes by day, and the lift in an experiment."""
