import json
import re
import shlex

import pytest
from reference import ISS_TLE, OREKIT

from jaxorbit.cli import main


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Runs a command line in a folder with two inputs. ``run.told`` is what went to stderr."""
    monkeypatch.chdir(tmp_path)
    case = OREKIT["open-a20-iss"]
    state, epoch = ",".join(map(str, case["state0"])), case["epoch_utc"]
    (tmp_path / "catalog.csv").write_text(
        f"id,name,epoch,x,y,z,vx,vy,vz\n1,=SUM(A1),{epoch},{state}\n2,LOW,{epoch},6700,0,0,0,6.5,1\n"
    )
    (tmp_path / "stations.tle").write_text(ISS_TLE)

    def run(line, code=0):
        with pytest.raises(SystemExit) as stop:
            main(shlex.split(line))
        out, told = capsys.readouterr()
        run.told = re.sub(r"Compiling.*\n", "", told)  # said only if this machine is slow enough
        assert stop.value.code == code, run.told
        return run.told if code else json.loads(out) if "--json" in line else out

    return run
