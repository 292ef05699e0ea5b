# shellcheck shell=bash
# Messages and Debian packages, for the scripts beside this file.

say() { printf '== %s\n' "$*" >&2; }

fail() {
    printf 'error: %s\n' "$*" >&2
    exit 1
}

have() { command -v "$1" >/dev/null; }

# Installs those of the given Debian packages that are missing. Fails where that is not possible.
apt_install() {
    have apt-get || return 1
    local package missing=() as_root=()
    for package; do
        [[ $(dpkg-query -W -f '${db:Status-Status}' "$package" 2>/dev/null) == installed* ]] || missing+=("$package")
    done
    ((${#missing[@]})) || return 0
    if ((EUID != 0)); then
        have sudo || { say "Not root and no sudo, so these packages stay missing: ${missing[*]}"; return 1; }
        as_root=(sudo)
    fi
    say "Installing system packages with ${as_root[*]:+sudo }apt-get: ${missing[*]}"
    "${as_root[@]}" true || return 1
    local apt=("${as_root[@]}" env DEBIAN_FRONTEND=noninteractive apt-get -qq -o DPkg::Lock::Timeout=300)
    # One unreachable third-party source fails the update, although the lists we need have arrived.
    "${apt[@]}" update || true
    "${apt[@]}" install -y --no-install-recommends "${missing[@]}" >/dev/null
}

# pip_install ENVIRONMENT ARGUMENT...: pip, kept from replacing the packages that PETSc was built against.
pip_install() {
    local environment=$1
    shift
    "$environment/bin/python" -m pip install --quiet --constraint "$environment/constraints.txt" "$@"
}
