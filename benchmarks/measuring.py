"""Wall time and peak memory of a command, with all the processes that it starts."""

import contextlib
import json
import os
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

import psutil

SVDSPECT = [sys.executable, "-m", "svdspect"]


@dataclass(frozen=True)
class Run:
    seconds: float
    peak_gb: float
    output: str


def measure(command: list[str], **environment: str) -> Run:
    """Run a command to its end. Memory is the larger of the kernel's peak and a sampled sum."""
    with tempfile.TemporaryFile("w+") as output:
        start = time.perf_counter()
        process = subprocess.Popen(command, stdout=output, env=os.environ | environment)
        root, peak = psutil.Process(process.pid), 0
        while not (ended := os.wait4(process.pid, os.WNOHANG))[0]:
            with contextlib.suppress(psutil.NoSuchProcess):
                family = [root, *root.children(recursive=True)]
                peak = max(peak, sum(member.memory_info().rss for member in family))
            time.sleep(0.1)
        seconds = time.perf_counter() - start
        process.returncode = os.waitstatus_to_exitcode(ended[1])
        if process.returncode:
            raise subprocess.CalledProcessError(process.returncode, command)
        output.seek(0)
        kernel_peak = ended[2].ru_maxrss * (1 if sys.platform == "darwin" else 1024)
        return Run(seconds, max(peak, kernel_peak) / 1e9, output.read())


def dense_recipe() -> tuple[Run, dict[str, float]]:
    """The baseline on the six-scheme study, without its matrices, and its variance ratios."""
    run = measure([sys.executable, str(Path(__file__).with_name("dense_recipe.py")), "kadrmas1996"])
    found = json.loads(run.output)
    return Run(found["seconds"], run.peak_gb, ""), found["variance_ratios"]


def show(label: str, run: Run, baseline: Run | None = None) -> None:
    """Print one line of results."""
    ratio = f"{baseline.seconds / run.seconds:6.1f} times as fast" if baseline else ""
    print(f"{label:<52}{run.seconds:7.1f} s {run.peak_gb:6.2f} GB {ratio}", flush=True)
