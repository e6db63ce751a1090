"""`make soak`: python -m tests.soak [CONGESTIONS]"""

import resource
import shutil
import signal
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path

from tests.soak.checks import findings
from tests.soak.report import report
from tests.soak.scenario import FULL, Run

signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that it ends its processes
_, most_files = resource.getrlimit(resource.RLIMIT_NOFILE)
resource.setrlimit(resource.RLIMIT_NOFILE, (min(16_384, most_files % 2**63), most_files))
folder = Path(tempfile.mkdtemp(prefix="vfh-soak-logs-"))
print(f"The logs are in {folder}, and stay there if the run fails.", flush=True)
size = replace(FULL, congestions=int(sys.argv[1])) if sys.argv[1:] else FULL
run = Run(size, folder, lambda text: print(time.strftime("%X"), text, flush=True))
print(report(run))
if found := findings(run):
    sys.exit("\n".join([f"{len(found)} findings:", *found[:30]]))
print("All checks hold.")
shutil.rmtree(folder)
