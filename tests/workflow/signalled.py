"""The mnarflow command, sent the signal SIGNAL while Snakemake asks what a job needs."""

import os
import signal
import sys
import threading

from mnarflow.cli import main
from mnarflow.run.workspace import Workspace

if __name__ == "__main__":
    job, sent = Workspace.job, []

    def job_with_a_signal(self, stage, wildcards):
        if self.progress.done and not sent and threading.current_thread().name == "MainThread":
            sent.append(signal.Signals[os.environ["SIGNAL"]])
            signal.raise_signal(sent[0])
        return job(self, stage, wildcards)

    Workspace.job = job_with_a_signal
    sys.exit(main())
