#!/usr/bin/env bash
# Install dist_sim on a node. Ray needs the same Ray and Python on every node, and equal results
# need the same libraries, so the head records its versions and the workers install those.
# If the folder `wheels` holds any, all comes from there, for the node's own Python.
# usage: install.sh head|worker [more packages]
set -euo pipefail
PYTHON_VERSION=3.11.9
RAY_VERSION=2.61.0

role=$1
root=$HOME/dist_sim
versions=$root/versions.txt

ray="ray[default]==$RAY_VERSION"
if compgen -G "$root/wheels/*.whl" > /dev/null; then
    if ! installer=$(compgen -G "$root/wheels/uv-*.whl" | tail -n 1); then
        echo "The folder of wheels lacks uv. docs/cluster.md has the command that makes it." >&2
        exit 1
    fi
    # Some systems' Python has neither pip nor venv, and unpacking a wheel needs neither.
    python3 -m zipfile --extract "$installer" "$root/tools/unpacked"
    install -D "$root"/tools/unpacked/uv-*.data/scripts/uv "$root/tools/bin/uv"
    rm -r "$root/tools/unpacked"
    export UV_OFFLINE=1 UV_FIND_LINKS=$root/wheels UV_PYTHON_DOWNLOADS=never
    PYTHON_VERSION=$(command -v python3) ray="ray[default]" sources=(--no-index)
elif [ ! -x "$root/tools/bin/uv" ]; then
    python3 -m venv "$root/tools" || {
        # On a new machine, Ubuntu's own updates may still hold the lock.
        sudo apt-get update && sudo apt-get -o DPkg::Lock::Timeout=600 install --yes python3-venv
        python3 -m venv --clear "$root/tools"
    }
    "$root/tools/bin/pip" install uv
fi
uv=$root/tools/bin/uv
[ -d "$root/venv" ] || "$uv" venv --python "$PYTHON_VERSION" "$root/venv"

export VIRTUAL_ENV=$root/venv
packages=(--reinstall-package dist_sim "$root/source" "$ray" ${sources[@]+"${sources[@]}"} "${@:2}")
if [ "$role" = head ]; then
    "$uv" pip install "${packages[@]}"
    "$uv" pip freeze | grep -F '==' > "$versions"
else
    "$uv" pip install --constraint "$versions" "${packages[@]}"
fi

# The launcher runs each command in a shell that has read ~/.bashrc.
line="export PATH=$root/venv/bin:\$PATH RAY_USAGE_STATS_ENABLED=0"
grep -qxF "$line" ~/.bashrc || echo "$line" >> ~/.bashrc
