"""The one thing that pyproject.toml cannot say: a build starts from an empty folder."""

import shutil

from setuptools import setup
from setuptools.command.build import build


class FreshBuild(build):
    """setuptools packs whatever an earlier build left in build/, even modules that have since been deleted."""

    def run(self) -> None:
        for package in ("metricopt", "reductions"):
            shutil.rmtree(f"{self.build_lib}/{package}", ignore_errors=True)
        super().run()


setup(cmdclass={"build": FreshBuild})
