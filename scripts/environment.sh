# Sourced by the scripts beside it, with $root set to the checkout.
#
# use_environment NAME [EXTRAS [REQUIREMENT...]] puts the virtual environment .venv-NAME first on
# PATH. It is made on first use, and again when pyproject.toml changes or the checkout moves. PYTHON
# chooses the interpreter.

use_environment() {
    local home="$root/.venv-$1" target="$root${2:+[$2]}" python stamp
    stamp="$target $(cksum <"$root/pyproject.toml")"
    if [ ! -x "$home/bin/python" ] || [ "$(cat "$home/installed" 2>/dev/null)" != "$stamp" ]; then
        python=$(find_python) || return
        echo "Installing smhdenoise into $home" >&2
        "$python" -m venv --clear "$home" >&2 || return
        "$home/bin/python" -m pip install --quiet --disable-pip-version-check \
            --editable "$target" "${@:3}" >&2 || return
        echo "$stamp" >"$home/installed"
    fi
    # An editable install has no bytecode. Where Python may not write any, each start would compile.
    "$home/bin/python" -m compileall -q "$root/smhdenoise" >&2 || true
    export PATH="$home/bin:$PATH"
}

find_python() {
    local python candidates=(python3 python3.14 python3.13 python3.12 python3.11 python)
    [ -z "${PYTHON:-}" ] || candidates=("$PYTHON")
    for python in "${candidates[@]}"; do
        if "$python" -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null; then
            echo "$python"
            return
        fi
    done
    echo "smhdenoise needs Python 3.11 or later. Install it, or name it in PYTHON." >&2
    return 1
}
