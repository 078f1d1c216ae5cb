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
    sources = (
        path
        for folder in ("agent", "drivers", "detectors")
        for path in ROOT.glob(f"{folder}/**/*.py")
    )
    assert {f"weirwatch/{path.relative_to(ROOT).as_posix()}" for path in sources} <= names
    assert {"weirwatch/config/schema.json", "weirwatch/agent/py.typed"} <= names
