"""The nightly job: read a log, fit, solve, check and publish."""
