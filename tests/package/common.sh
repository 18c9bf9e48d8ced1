# What the tests of the packages share. They work in $work, outside the checkout.
# shellcheck shell=bash

here=$(cd "$(dirname "${BASH_SOURCE[0]}")" && pwd)
root=$(cd "$here/../.." && pwd)
work=$(realpath "$(mktemp -d)")
daemon=
trap 'stop_daemon; rm -rf "$work"' EXIT
unset "${!FACTORD_ADDRESS@}" "${!FACTORD_T@}" FACTORD_STORE FACTORD_MEMORY FACTORD_DAEMON
unset LD_LIBRARY_PATH PYTHONPATH DESTDIR

fail() {
  echo "FAILED: $*" >&2
  exit 1
}

skip() {
  echo "Skipped: $*"
  exit 77
}

step() { echo "== [$SECONDS s] $*"; }

# quietly COMMAND...: shows the output only on failure.
quietly() { "$@" >"$work/log" 2>&1 || { cat "$work/log" >&2 && fail "$*"; }; }

# has TEXT PATTERN, lacks TEXT PATTERN: extended regular expressions.
has() { grep -Eq -- "$2" <<<"$1" || fail "no '$2' in: $1"; }
lacks() { ! grep -E -- "$2" <<<"$1" || fail "found '$2'"; }

# prints PATTERN COMMAND...: the command succeeds, and its output matches.
prints() {
  quietly "${@:2}"
  has "$(<"$work/log")" "$1"
}

# refuses STATUS PATTERN COMMAND...
refuses() {
  local status=0 output
  output=$("${@:3}" 2>&1) || status=$?
  ((status == $1)) || fail "status $status, not $1, from ${*:3}: $output"
  has "$output" "$2"
}

# start_daemon PROGRAM [FLAG...]: sets $address.
start_daemon() {
  exec 3< <(exec "$@" 2>"$work/daemon.log")
  daemon=$!
  read -r -t 60 -u 3 _ _ address || fail "the daemon did not start: $(<"$work/daemon.log")"
}

stop_daemon() {
  [[ -z $daemon ]] || { kill "$daemon" && wait "$daemon"; } || true
  daemon=
}

# [4 1; 2 3] x = (6, 8) has x = (1, 2).
printf '%s\n' '%%MatrixMarket matrix coordinate real general' '2 2 4' \
  '1 1 4' '1 2 1' '2 1 2' '2 2 3' >"$work/A.mtx"
printf '%s\n' 6 8 >"$work/b.txt"

# solves REUSED FACTORCTL [OPTION...]
solves() {
  prints "\"reused\": *\"$1\"" "$2" solve "$work/A.mtx" --rhs "$work/b.txt" --out "$work/x.mtx" \
    --json "${@:3}"
  tail -n 2 "$work/x.mtx" | awk '($1 - NR) ^ 2 < 1e-28 { right++ } END { exit right != 2 }' ||
    fail "wrong solution: $(<"$work/x.mtx")"
  rm "$work/x.mtx"
}

# Both examples print what was worked out by hand.
c_example_solves() { prints '^x = 1 2$' "$@"; }
cxx_example_solves() { prints '^step 2: x = 0.25 0.5 0.75$' "$@"; }

# The folder of an installation's libraries.
libraries_in() { dirname "$(find "$1" -name libfactord_client.so.0)"; }

# main_job_runs PREFIX: embedded and through a daemon, with reuse. The daemon is left running.
main_job_runs() {
  step "the main job"
  local store
  store=$(mktemp -d "$work/store.XXXXXX")
  solves none "$1/bin/factorctl" --store "$store"
  solves factor "$1/bin/factorctl" --store "$store"
  stop_daemon
  start_daemon "$1/bin/factord" --listen "unix:$work/socket"
  solves none "$1/bin/factorctl" --server "$address"
  solves factor "$1/bin/factorctl" --server "$address"
  FACTORD_TRANSPORT=grpc solves factor "$1/bin/factorctl" --server "$address"
}

# stands_alone PREFIX: every binary finds our libraries in the prefix, and nowhere else.
stands_alone() {
  step "search paths"
  local binaries found
  # The CUDA module needs a driver.
  mapfile -t binaries < <(find "$1" -type f ! -name '*_cuda.so' \
    \( -path "$1/bin/*" -o -name '*.so*' -o -name '*.mex' \))
  found=$(ldd "${binaries[@]}")
  lacks "$found" 'not found'
  lacks "$(grep 'libfactord.* =>' <<<"$found" | grep -Fv "=> $1/")" .
  # An empty entry stands for the current folder.
  lacks "$(readelf --dynamic "${binaries[@]}" | grep PATH)" "$root|\[:|::|:\]"
}

# consumer_builds FOLDER [CMAKE ARGUMENT...]: the C and the C++ example, in a project of their own.
consumer_builds() {
  mkdir "$1"
  cp "$here/consumer/CMakeLists.txt" "$root"/client/examples/solve.{c,cc} "$1"
  quietly cmake -S "$1" -B "$1/build" -G Ninja "${@:2}"
  quietly cmake --build "$1/build" --target solve_c solve_cxx --parallel "$(nproc)"
}

# finds_package PREFIX: needs a running daemon.
finds_package() {
  step "find_package"
  consumer_builds "$work/found" "-DCMAKE_PREFIX_PATH=$1"
  for where in '' "$address"; do
    FACTORD_ADDRESS=$where c_example_solves "$work/found/build/solve_c"
    FACTORD_ADDRESS=$where cxx_example_solves "$work/found/build/solve_cxx"
  done
}

# compiles PREFIX PACKAGE COMPILER ARGUMENT...: makes $work/program with pkg-config's flags.
compiles() {
  local flags
  flags=$(PKG_CONFIG_PATH=$(libraries_in "$1")/pkgconfig pkg-config --cflags --libs "$2")
  read -ra flags <<<"$flags"
  quietly "${@:3}" "${flags[@]}" -lm -o "$work/program"
}

pkg_config_works() {
  step "pkg-config"
  compiles "$1" factord cc "$1/share/doc/factord/examples/solve.c"
  c_example_solves "$work/program"
  compiles "$1" factord c++ -std=c++20 "$1/share/doc/factord/examples/solve.cc"
  cxx_example_solves "$work/program"
}

# python_solves PLACE PYTHON: with the package that is installed under PLACE.
python_solves() {
  (cd "$work" && prints "^$1/.* \[1. 2.\]$" "$2" -B -c '
import pathlib, factord, scipy.sparse
assert pathlib.Path(factord.__file__).with_name("py.typed").exists()
print(factord.__file__, factord.spsolve(scipy.sparse.csc_matrix([[4, 1], [2, 3]]), [6, 8]))')
}

needs_plain_build() {
  [[ -z ${FACTORD_SANITIZED:-} ]] || skip "plain programs cannot load a sanitizer's runtime"
}

needs_python() {
  /usr/bin/python3 -c '
import importlib.util, sys
sys.exit(not all(map(importlib.util.find_spec, sys.argv[1:])))' grpc scipy google "$@" ||
    skip "Debian's Python needs grpcio, protobuf, scipy $*"
}
