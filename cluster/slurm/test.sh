#!/usr/bin/env bash
# Runs the tests marked "slurm" on a one-node SLURM of its own, which listens on 127.0.0.1 and is stopped
# afterwards. It installs Debian's or Ubuntu's packages if they are missing, and needs root or sudo.
# A SLURM that the machine already runs is left alone. PYTHON names the interpreter; arguments go to pytest.
set -euo pipefail
cd "$(dirname "$0")/../.."
PYTHON=${PYTHON:-python3}
PATH=$PATH:/usr/sbin:/sbin

fail() {
  echo "$0: $*" >&2
  exit 1
}

as_root() {
  if [ "$(id -u)" = 0 ]; then env "$@"; else sudo env PATH="$PATH" "$@"; fi
}

install_packages() {
  hash slurmctld slurmd sbatch munged mungekey 2>/dev/null && return
  hash apt-get 2>/dev/null || fail "SLURM and MUNGE are missing, and so is apt-get. Install them first."
  as_root apt-get update -qq
  as_root DEBIAN_FRONTEND=noninteractive apt-get install -qq --yes --no-install-recommends slurm-wlm munge
}

# The daemons listen on the address of the host's name. Where that is not 127.0.0.1, they get a name of
# their own.
start_on_loopback() {
  local renamed=()
  if [ "$(getent ahostsv4 "$(uname -n)" | awk 'NR == 1 { print $1 }')" != 127.0.0.1 ]; then
    renamed=(unshare --uts sh -c 'hostname localhost && exec "$@"' sh)
  fi
  as_root SLURM_CONF="$SLURM_CONF" "${renamed[@]}" "$@" || fail "$1 did not start on 127.0.0.1."
}

wait_until() {
  local deadline=$((SECONDS + $1))
  shift
  until "$@"; do
    [ $SECONDS -lt $deadline ] || return 1
    sleep 0.5
  done
}

node_is_idle() { [ "$(sinfo --noheader --format=%t 2>/dev/null)" = idle ]; }
queue_is_empty() { [ -z "$(squeue --noheader 2>/dev/null)" ]; }
has_ended() { ! grep -qs '^State:\s*[^Z[:space:]]' "/proc/$1/status"; }

stop() {
  local status=$? file pid
  set +e
  if [ -n "${ready:-}" ]; then
    scancel --partition=debug
    wait_until 40 queue_is_empty
  elif [ $status != 0 ]; then
    as_root tail -n 15 "$dir/munge/log" "$dir/slurmctld.log" "$dir/slurmd.log" >&2
  fi
  for file in slurmd.pid slurmctld.pid munge/pid; do
    pid=$(as_root cat "$dir/$file" 2>/dev/null) || continue
    as_root kill "$pid"
    wait_until 20 has_ended "$pid" || as_root kill -KILL "$pid"
  done
  as_root rm -rf "$dir"
  exit $status
}

[ "$(id -u)" = 0 ] || hash sudo 2>/dev/null || fail "Starting SLURM needs root or sudo."
install_packages

dir=$(as_root mktemp -d /tmp/rare-dist-slurm.XXXXXX)
export SLURM_CONF=$dir/slurm.conf
trap stop EXIT
trap 'exit 130' INT
trap 'exit 143' TERM
as_root install -d -m 755 "$dir" "$dir/state" "$dir/spool" "$dir/munge"

ports=$("$PYTHON" -c '
import socket
servers = [socket.create_server(("127.0.0.1", 0)) for _ in range(2)]
print(*(server.getsockname()[1] for server in servers))')

# The node claims more than a small machine has, so that the tests can hold several jobs at once.
as_root tee "$SLURM_CONF" >/dev/null <<EOF
ClusterName=rare-dist-test
SlurmctldHost=localhost(127.0.0.1)
SlurmctldPort=${ports% *}
SlurmdPort=${ports#* }
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
AuthInfo=socket=$dir/munge/sock
StateSaveLocation=$dir/state
SlurmdSpoolDir=$dir/spool
SlurmctldPidFile=$dir/slurmctld.pid
SlurmdPidFile=$dir/slurmd.pid
SlurmctldLogFile=$dir/slurmctld.log
SlurmdLogFile=$dir/slurmd.log
ProctrackType=proctrack/linuxproc
SelectType=select/cons_tres
SelectTypeParameters=CR_Core_Memory
SlurmdParameters=config_overrides
ReturnToService=2
KillWait=10
MailProg=/bin/true
NodeName=localhost NodeAddr=127.0.0.1 CPUs=4 RealMemory=16000
PartitionName=debug Nodes=ALL Default=YES State=UP
EOF
as_root chmod 644 "$SLURM_CONF"

as_root mungekey --create --keyfile="$dir/munge/key"
as_root munged --key-file="$dir/munge/key" --socket="$dir/munge/sock" --pid-file="$dir/munge/pid" \
  --log-file="$dir/munge/log" --seed-file="$dir/munge/seed" --origin=127.0.0.1
start_on_loopback slurmctld
start_on_loopback slurmd -N localhost
wait_until 60 node_is_idle || fail "The node did not become ready."
ready=yes

"$PYTHON" -m pytest -m slurm "$@"
