"""Builds and runs docker/Dockerfile with buildah, which needs root but no engine and no registry."""

import os
import shutil
import signal
import subprocess
import sys
from contextlib import suppress

import psutil
import pytest

from tests.support.environment import ROOT, missing

BASE = "docker.io/library/python:3.11-slim-bookworm"
USER = 10001


def run(*command, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, check=False, **options)
    assert done.returncode == 0, done.stdout[-3000:] + done.stderr[-3000:]
    return done.stdout.strip()


class Images:
    """In a storage folder of their own."""

    def __init__(self, folder):
        for program in ("buildah", "debootstrap"):
            if not shutil.which(program):
                missing(program)
        if os.geteuid():
            pytest.fail("buildah and debootstrap need root here: run `sudo make test-image`")
        self._folder = folder
        self._buildah = ["buildah", "--root", folder / "storage", "--runroot", folder / "run"]
        os.environ["BUILDAH_ISOLATION"] = "chroot"

    def buildah(self, *arguments):
        return run(*self._buildah, *arguments)

    def make_base(self, checkouts):
        """A stand-in for the base image: Debian's Python, and the wheels that those checkouts install."""
        root = self._folder / "base"
        run(
            "debootstrap",
            "--variant=minbase",
            "--include=python3,python3-venv,python-is-python3",
            "bookworm",
            root,
        )
        for checkout in checkouts:
            wanted = (
                "--constraint",
                checkout / "constraints.txt",
                f"{checkout}[mysql,postgres,s3]",
                "hatchling",
            )
            run(sys.executable, "-m", "pip", "download", "--dest", root / "wheels", *wanted)
        (root / "etc/pip.conf").write_text("[global]\nno-index = true\nfind-links = /wheels\n")
        container = self.buildah("from", "scratch")
        self.buildah("copy", container, root, "/")
        self.buildah(
            "config", "--env", "PATH=/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin", container
        )
        self.buildah("commit", "--rm", "--format", "docker", container, BASE)

    def build(self, checkout, tag):
        dockerfile = checkout / "docker" / "Dockerfile"
        self.buildah(
            "build", "--format", "docker", "--pull-never", "--file", dockerfile, "--tag", tag, checkout
        )

    def command(self, image, volume, variables, arguments):
        """One that runs in a new container, as the image's user and with its variables."""
        options = [f"--env={name}={value}" for name, value in variables.items()]
        container = self.buildah("from", "--pull-never", image)
        # Unlike Docker, buildah would mount a volume of its own over the one that it is given.
        self.buildah("config", "--volume=/data-", container)
        return [*self._buildah, "run", f"--volume={volume}:/data", *options, container, "--", *arguments]

    def remove(self):
        self.buildah("rm", "--all")
        self.buildah("rmi", "--all", "--force")


def main_process(buildah):
    """The container's own, which an engine would signal."""
    return next(
        one for one in psutil.Process(buildah.pid).children(recursive=True) if one.name() == "requited"
    )


def kill(process):
    with suppress(psutil.Error):
        for child in psutil.Process(process.pid).children(recursive=True):
            child.send_signal(signal.SIGKILL)
    process.kill()
    process.wait()


def checkout_of(commit, folder):
    folder.mkdir()
    archive = subprocess.run(["git", "archive", commit], cwd=ROOT, capture_output=True, check=True).stdout
    subprocess.run(["tar", "-x"], input=archive, cwd=folder, check=True)
    return folder
