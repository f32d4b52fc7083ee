"""Ray starts under our settings, and speaks to nothing but loopback."""

import re
import shutil
import subprocess
import sys
import types

import pytest

from workers.cluster import launch

SOLVE = """
import psutil
from benchmarks.harness import Service
with Service(workers=1) as service:
    assert service.solve("g06", algorithm="csa", max_probes=1000)["incumbent"]
    for connection in psutil.net_connections():
        print("bound to", connection.laddr.ip)
"""


def test_settings_that_would_come_too_late_are_an_error(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "ray", types.ModuleType("ray"))
    with pytest.raises(RuntimeError, match="already imported"):
        launch.arrange(tmp_path, None)


def test_the_service_binds_and_connects_to_loopback_alone(tmp_path, request):
    if not all(map(shutil.which, ("unshare", "ip", "strace"))):
        pytest.skip("needs unshare, ip and strace")
    trace = tmp_path / "trace"
    isolated = ["unshare", "-n", "sh", "-c", 'ip link set lo up && exec "$@"', "sh", "strace"]
    isolated += ["-f", "--seccomp-bpf", "-e", "trace=connect", "-e", "signal=none", "-o", trace]
    if subprocess.run([*isolated, "true"], capture_output=True).returncode:
        pytest.skip("this user may not make a network namespace, or trace in it")
    command = [*isolated, sys.executable, "-c", SOLVE]
    printed = subprocess.check_output(command, text=True, cwd=request.config.rootpath)
    contacted = re.findall(r'(?:inet_addr\(|AF_INET6, )"([^"]+)"', trace.read_text())
    bound = re.findall(r"bound to (\S+)", printed)
    assert contacted and bound
    assert {*contacted, *bound} <= {"127.0.0.1", "::ffff:127.0.0.1", "::1"}
