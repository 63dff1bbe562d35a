#!/bin/bash
# Runs the client and the scheduler as a small job of their own, so that you can log out. The workers are
# further jobs, which the cluster file describes. Activate the Python environment, then:
#
#     sbatch driver.sbatch rare-dist run job.toml --cluster slurm.toml --store run.zarr --progress
#     sbatch driver.sbatch python my_script.py
#
# Two minutes before its time is up, the command is interrupted as by Ctrl-C: it saves what is finished and
# cancels its workers. Submit the same line again to resume. Options of sbatch replace those below.

#SBATCH --job-name=rare-dist-driver
#SBATCH --output=rare-dist-driver-%j.out
#SBATCH --open-mode=append
#SBATCH --ntasks=1
#SBATCH --cpus-per-task=2
#SBATCH --mem=4G
#SBATCH --time=12:00:00
#SBATCH --signal=B:INT@120
#SBATCH --requeue

if [ $# -eq 0 ]; then
  echo "Give the command to run: sbatch driver.sbatch rare-dist run job.toml --cluster slurm.toml" >&2
  exit 2
fi

# A job inherits ignored signals, and Python would then not hear the interrupt. A shell cannot undo that.
python=$(command -v python3 || command -v python || echo /usr/libexec/platform-python)
exec "$python" -c '
import os, signal, sys
for number in (signal.SIGINT, signal.SIGPIPE, signal.SIGXFSZ):  # Python itself ignores the last two.
    signal.signal(number, signal.SIG_DFL)
try:
    os.execvp(sys.argv[1], sys.argv[1:])
except OSError as error:
    sys.exit("Cannot run %s: %s. Activate its environment before sbatch." % (sys.argv[1], error.strerror))
' "$@"
