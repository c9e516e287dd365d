"""Run every speed benchmark, each in a process of its own. Keep the machine otherwise idle.

python benchmarks/speed.py [--particles PYTHON]
"""

import argparse
import os
import subprocess
import sys
from pathlib import Path

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--particles", metavar="PYTHON", help="one that has the particles package")
    peer = parser.parse_args().particles
    one_thread = os.environ | {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}
    for script in sorted(Path(__file__).parent.glob("*_speed.py")):
        print(f"\n{script.stem}", flush=True)
        extra = [peer] if peer and script.stem == "particles_speed" else []
        subprocess.run([sys.executable, script, *extra], check=True, env=one_thread)
