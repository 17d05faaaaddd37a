"""Run every benchmark, or those named, each in its own process. Exits 1 if a target is missed."""

import subprocess
import sys
from pathlib import Path

if __name__ == "__main__":
    scripts = sorted(Path(__file__).parent.glob("*.py"))
    known = {script.stem: script for script in scripts if script.stem not in ("run", "harness")}
    if unknown := set(sys.argv[1:]) - set(known):
        sys.exit(f"No benchmark {', '.join(unknown)}. Choose from: {', '.join(known)}.")
    failed = []
    for name in sys.argv[1:] or known:
        print(f"\n{name}", flush=True)
        if subprocess.run([sys.executable, known[name]]).returncode:
            failed.append(name)
    sys.exit(f"\nMissed a target or failed: {', '.join(failed)}" if failed else 0)
