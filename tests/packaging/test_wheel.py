"""The wheel, built from the files that the Dockerfile copies, serves from outside the checkout."""

import os
import re
import shutil
import subprocess
import sys
from contextlib import closing

import pytest

from app.assembly import new_installation
from app.settings import Settings
from tests.people import Site, ok
from tests.servers import ROOT, Server

pytestmark = pytest.mark.thorough


def copy_as_the_dockerfile_does(source):
    source.mkdir()
    for line in re.findall(r"^COPY (?!--from)(.+)$", (ROOT / "Dockerfile").read_text(), re.MULTILINE):
        *names, target = line.split()
        for name in names:
            if (ROOT / name).is_dir():
                shutil.copytree(ROOT / name, source / target, ignore=shutil.ignore_patterns("__pycache__"))
            else:
                shutil.copy(ROOT / name, source / target)


@pytest.fixture
def installed(tmp_path):
    source, installed = tmp_path / "source", tmp_path / "installed"
    copy_as_the_dockerfile_does(source)
    subprocess.run([sys.executable, "-m", "hatchling", "build", "-t", "wheel"], cwd=source, check=True)
    (wheel,) = (source / "dist").glob("*.whl")
    # The wheel is pure Python, so unpacking it installs it. Its libraries are this environment's.
    shutil.unpack_archive(wheel, installed, "zip")
    shutil.rmtree(source)
    return installed


def test_an_installed_wheel_is_a_typed_library(installed, tmp_path):
    program = (
        "import dosepath as d; print(d.__file__, d.decide(d.load_design(d.example('boin')), '1NNN').action)"
    )
    environment = os.environ | {"PYTHONPATH": str(installed)}
    printed = subprocess.check_output(
        [sys.executable, "-c", program], cwd=tmp_path, env=environment, text=True
    )
    assert printed == f"{installed / 'dosepath' / '__init__.py'} escalate\n"
    assert {marker.parent.name for marker in installed.glob("*/py.typed")} == {"app", "dosepath", "engine"}


def test_an_installed_wheel_serves(installed, tmp_path):
    (entry_points,) = installed.glob("*.dist-info/entry_points.txt")
    module, function = re.search(r"^dosepath = (.+):(.+)$", entry_points.read_text(), re.MULTILINE).groups()
    command = f"import {module} as m; print(m.__file__); m.{function}()"
    settings = Settings(data_dir=tmp_path / "data")
    with (
        Server(settings, program=("-uc", command), folder=tmp_path, PYTHONPATH=str(installed)) as server,
        closing(new_installation(settings)) as installation,
    ):
        assert server.output.startswith(str(installed))
        trial = Site(installation, url=server.url).trial("boin")
        trial.treat("1NNN")
        assert trial.recommendation()["decision"]["next"][0]["level"] == 2
        assert all(design["example"] for design in ok(trial.api.get("/designs")))
        web = trial.statistician.web
        for page in (trial.path, "/docs"):
            linked = re.findall(r'"(/static/[^"]+)"', web.get(page).raise_for_status().text)
            assert {web.get(path).status_code for path in linked} == {200}
        assert web.get(f"{trial.path}/reports/meeting.pdf").content.startswith(b"%PDF")
