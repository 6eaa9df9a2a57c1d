"""The README's example and the command run outside the checkout, however the package got there.

Nothing is downloaded: the build and the dependencies come from the environment that runs the tests.
"""

import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import metricopt as mo

ROOT = Path(__file__).parents[1]
PIP = [sys.executable, "-m", "pip", "--disable-pip-version-check", "--no-cache-dir"]
OFFLINE = ["--no-index", "--no-deps", "--no-build-isolation"]


def call(*command, **details):
    done = subprocess.run(command, capture_output=True, text=True, **details)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.fixture
def source(tmp_path):
    """A copy, since a build leaves files behind."""
    copy = tmp_path / "source"
    for package in ("metricopt", "reductions"):
        shutil.copytree(ROOT / package, copy / package, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "setup.py", "README.md", "LICENSE", ".gitignore"):
        shutil.copy(ROOT / name, copy)
    return copy


def install(what, site):
    call(*PIP, "install", *OFFLINE, "--no-compile", "--target", site, what)
    for package in ("metricopt", "reductions"):
        modules = [{path.relative_to(top) for path in (top / package).rglob("*.py")} for top in (ROOT, site)]
        assert modules[0] == modules[1] and (site / package / "py.typed").exists()
    metadata = site / f"metricopt-{mo.__version__}.dist-info"
    assert "License-Expression: Apache-2.0" in (metadata / "METADATA").read_text(encoding="utf-8")
    assert "Apache License" in (metadata / "licenses" / "LICENSE").read_text()


def use(site, folder, **variables):
    example = re.search(r"```python\n(.*?)```", (ROOT / "README.md").read_text(encoding="utf-8"), re.DOTALL)[1]
    where = "import metricopt, reductions; print(metricopt.__file__, reductions.__file__)"
    details = {"cwd": folder, "env": {"PATH": os.environ["PATH"], "PYTHONPATH": str(site), **variables}}
    assert call(sys.executable, "-c", f"{example}\n{where}", **details).count(str(site)) == 2
    (folder / "table.csv").write_text(",x,y,z\nx,0,1,5\ny,1,0,1\nz,5,1,0\n")
    answer = json.loads(call(site / "bin" / "metricopt", "repair", "table.csv", "--json", **details))
    assert answer["objective"] == pytest.approx(3, rel=1e-3)


def test_a_wheel_installed_read_only_with_no_home(source, tmp_path):
    site = tmp_path / "site"
    left_by_an_earlier_build = source / "build" / "lib" / "reductions" / "deleted.py"
    left_by_an_earlier_build.parent.mkdir(parents=True)
    left_by_an_earlier_build.touch()
    call(*PIP, "wheel", *OFFLINE, "--wheel-dir", tmp_path, source)
    install(next(tmp_path.glob("metricopt-*.whl")), site)
    folders = [site, *(path for path in site.rglob("*") if path.is_dir())]
    for folder in folders:
        # Permissions do not bind root, but a file in the place of the cache folder does.
        (folder / "__pycache__").touch()
        folder.chmod(0o555)
    before = set(site.rglob("*"))
    try:
        use(site, tmp_path, HOME=os.devnull)
        assert set(site.rglob("*")) == before
    finally:
        for folder in folders:
            folder.chmod(0o755)


def test_the_source_distribution_runs_its_tests(source, tmp_path):
    folders = ("benchmarks", "docs", "examples", "tests")
    for folder in folders:
        shutil.copytree(ROOT / folder, source / folder, ignore=shutil.ignore_patterns("__pycache__", "generated"))
    for name in ("CITATION.cff", "CONTRIBUTING.md", "MANIFEST.in", "Makefile"):
        shutil.copy(ROOT / name, source)
    wanted = {path.relative_to(source) for path in source.rglob("*")}
    call(sys.executable, "-c", "from setuptools import build_meta; build_meta.build_sdist('..')", cwd=source)
    shutil.unpack_archive(next(tmp_path.glob("metricopt-*.tar.gz")), tmp_path / "unpacked")
    (top,) = (tmp_path / "unpacked").iterdir()
    assert wanted - {path.relative_to(top) for path in top.rglob("*")} == set()
    assert " passed" in call(sys.executable, "-m", "pytest", "-q", "tests/test_docs.py", "-k", "links", cwd=top)


@pytest.mark.skipif(not shutil.which("git"), reason="git is not installed")
def test_an_install_from_a_git_url(source, tmp_path, monkeypatch):
    # Under a git hook these would point every command at the checkout.
    for name in [name for name in os.environ if name.startswith("GIT_")]:
        monkeypatch.delenv(name)
    git = ["git", "-C", source, "-c", "user.name=test", "-c", "user.email=test@example.invalid"]
    call(*git, "init")
    call(*git, "add", ".")
    call(*git, "commit", "--no-gpg-sign", "-m", "Copy")
    install(f"git+{source.as_uri()}", tmp_path / "site")
    use(tmp_path / "site", tmp_path, HOME=str(tmp_path))
    # What pip did not write, it does not uninstall, and Python would import the folders that are left.
    compile_one = "import metricopt as mo; mo.check_metric([1.0] * (150 * 149 // 2))"
    variables = {"PYTHONPATH": str(tmp_path / "site"), "METRICOPT_INTERPRET": "0"}
    call(sys.executable, "-c", compile_one, cwd=tmp_path, env=variables)
    assert {path.relative_to(tmp_path / "site").parts[0] for path in tmp_path.rglob("*.nbc")} == {"__pycache__"}


def test_the_citation_and_the_pages_are_of_this_version():
    assert f"\nversion: {mo.__version__}\n" in (ROOT / "CITATION.cff").read_text(encoding="utf-8")
    assert "release = metricopt.__version__" in (ROOT / "docs" / "site" / "conf.py").read_text(encoding="utf-8")
    pages = " ".join(path.read_text(encoding="utf-8") for path in [ROOT / "README.md", *ROOT.glob("docs/*.md")])
    assert set(re.findall(r"metricopt[ =-]+(\d+\.\d+\.\d+)", pages)) <= {mo.__version__}


def test_help_needs_no_extra():
    script = "import sys; sys.modules.update(sklearn=None, matplotlib=None); import metricopt; help(metricopt)"
    assert "class Modularity" in call(sys.executable, "-c", script, cwd=ROOT)


@pytest.mark.parametrize(("name", "kind"), [("reductions.py", "file"), ("reductions/__init__.py", "folder")])
def test_a_module_of_the_user_that_hides_ours_is_named(name, kind, tmp_path):
    (tmp_path / name).parent.mkdir(exist_ok=True)
    (tmp_path / name).touch()
    (tmp_path / "script.py").write_text("import metricopt")
    env = os.environ | {"PYTHONPATH": str(ROOT)}
    done = subprocess.run([sys.executable, tmp_path / "script.py"], env=env, capture_output=True, text=True)
    assert f"ImportError: {tmp_path / name} hides" in done.stderr and f"Rename that {kind}" in done.stderr


def test_a_folder_of_the_user_with_our_name_is_still_found_and_hides_nothing(tmp_path):
    (tmp_path / "reductions").mkdir()
    (tmp_path / "reductions" / "mine.py").write_text("VALUE = 7")
    (tmp_path / "reductions" / "arrays.py").write_text("raise SystemExit(1)")
    (tmp_path / "script.py").write_text("from reductions import mine, arrays; print(mine.VALUE, arrays.pair_count(4))")
    assert call(sys.executable, tmp_path / "script.py", env=os.environ | {"PYTHONPATH": str(ROOT)}) == "7 6\n"
