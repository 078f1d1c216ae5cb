import subprocess
import sys
import zipfile
from pathlib import Path

ROOT = Path(__file__).parent.parent


def test_a_wheel_built_through_the_sdist_holds_all_under_weirwatch(tmp_path):
    build = [sys.executable, "-m", "build", "--no-isolation", "--outdir", tmp_path, ROOT]
    subprocess.run(build, check=True, capture_output=True)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        names = set(wheel.namelist())
    assert {name.split("/")[0] for name in names if ".dist-info" not in name} == {"weirwatch"}
    folders = ("agent", "drivers", "detectors", "config", "systemd")
    paths = (path for folder in folders for path in (ROOT / folder).rglob("*.*"))
    shipped = {path.relative_to(ROOT) for path in paths if "__pycache__" not in path.parts}
    assert {f"weirwatch/{path.as_posix()}" for path in shipped} <= names
    assert "weirwatch/agent/report/page/report.html" in names
