"""Run every benchmark, or those named, each in a process of its own."""

import subprocess
import sys
from pathlib import Path

if __name__ == "__main__":
    scripts = [path for path in sorted(Path(__file__).parent.glob("*.py")) if "from harness import" in path.read_text()]
    scripts = [path for path in scripts if path.stem != "run_all" and "__main__" in path.read_text()]
    if unknown := set(sys.argv[1:]) - {path.stem for path in scripts}:
        sys.exit(f"No benchmark {', '.join(unknown)}. Choose from: {', '.join(path.stem for path in scripts)}.")
    failed = []
    for path in scripts:
        if path.stem in sys.argv[1:] or len(sys.argv) == 1:
            print(f"\n== {path.stem}", flush=True)
            if subprocess.run([sys.executable, path], check=False).returncode:
                failed.append(path.stem)
    sys.exit(f"Failed: {', '.join(failed)}" if failed else 0)
