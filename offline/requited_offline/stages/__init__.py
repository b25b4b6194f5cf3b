"""The stages of a build, which `build.py` runs in order."""
