# Sourced by the scripts beside it. Sets $checkout, and defines `use_environment EXTRA...`, which puts a
# virtual environment with this checkout and those extras first on PATH, making or updating it as needed.
#
#   PMSOSSM_VENV    where it goes; by default .venv in the checkout, or the user's cache if that is not theirs
#   PYTHON          the interpreter that makes it; by default the first of version 3.11 or later

checkout=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd -P)

fail() {
    echo "error: $*" >&2
    exit 1
}

find_python() {
    local name
    for name in "${PYTHON:-python3}" python3.14 python3.13 python3.12 python3.11; do
        if "$name" -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null; then
            echo "$name"
            return
        fi
    done
    fail "pmsossm needs Python 3.11 or later; set PYTHON to such an interpreter"
}

environment_folder() {
    if [[ -n ${PMSOSSM_VENV:-} ]]; then
        [[ $PMSOSSM_VENV == /* ]] && echo "$PMSOSSM_VENV" || echo "$PWD/$PMSOSSM_VENV"
    elif [[ -w $checkout && (! -e $checkout/.venv || -O $checkout/.venv) ]]; then
        echo "$checkout/.venv"
    else
        echo "${XDG_CACHE_HOME:-$HOME/.cache}/pmsossm/venv-$(cksum <<<"$checkout" | cut -d' ' -f1)"
    fi
}

install_extras() {
    local venv=$1 extra python stamp missing=()
    shift
    # The environment's scripts hold its own path and the checkout's, so a move calls for a new install.
    stamp=$({ cat "$checkout/pyproject.toml"; echo "$checkout $venv"; } | cksum)
    if ! "$venv/bin/pip" --version >/dev/null 2>&1; then
        python=$(find_python) || exit 1
        [[ -f $venv/pyvenv.cfg || -z $(ls -A "$venv") ]] || fail "$venv is not a virtual environment"
        echo "Making a virtual environment in $venv" >&2
        "$python" -m venv --clear "$venv" >&2 ||
            fail "cannot make a virtual environment; on Debian or Ubuntu, install python3-venv"
    fi
    for extra in "$@"; do
        grep -qsxF "$extra $stamp" "$venv/installed" || missing+=("$extra")
    done
    ((${#missing[@]})) || return 0
    echo "Installing pmsossm with ${missing[*]}; this happens once" >&2
    (cd "$checkout" && IFS=, && "$venv/bin/pip" install --quiet --disable-pip-version-check -e ".[${missing[*]}]" >&2) ||
        fail "the installation failed; run this again to retry"
    "$venv/bin/python" -m compileall -q "$checkout/pmsossm" >/dev/null 2>&1 || true # pip skips an editable package
    for extra in "${missing[@]}"; do echo "$extra $stamp"; done >>"$venv/installed"
}

use_environment() {
    local venv
    venv=$(environment_folder)
    mkdir -p "$venv" || fail "cannot make $venv; set PMSOSSM_VENV to a folder that you can write"
    # The stamp of the last install is checked under a lock, so that two first runs do not collide.
    (
        if command -v flock >/dev/null; then flock 9 2>/dev/null || true; fi
        install_extras "$venv" "$@"
    ) 9<"$venv" || exit 1
    export PATH="$venv/bin:$PATH"
}
