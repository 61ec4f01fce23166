import subprocess
import sys

SCRIPT = """
import psutil
from torchseis.structures import build_structure

print(round(build_structure("sac3").periods()[0], 2))
print([connection.laddr for connection in psutil.Process().net_connections() if connection.status == "LISTEN"])
"""


def test_loading_opensees_leaves_nothing_listening():
    """Its wheel starts MPI on import, and that listens on every interface."""
    done = subprocess.run([sys.executable, "-c", SCRIPT], capture_output=True, text=True, check=True)
    assert done.stdout.splitlines()[:2] == ["1.01", "[]"]
