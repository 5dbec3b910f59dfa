# shellcheck shell=bash
# Sourced by the other scripts. `prepare [EXTRA...]` sets up the environment and puts it first on the path.
set -euo pipefail
root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)

prepare() {
    "$root/scripts/setup" "$@"
    export PATH=${GLPATCH_VENV:-$root/.venv}/bin:$PATH
}
