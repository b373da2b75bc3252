# shellcheck shell=bash disable=SC2034  # the scripts that source this read its variables
# What every script here shares. They need bash 4.4, which Ubuntu 18.04 has.

CHECKOUT=$(cd "$(dirname "${BASH_SOURCE[0]}")/../.." && pwd)
# Stands before every system path, so that the tests can give a made-up machine.
ROOT=${ECG_EDGE_ROOT:-}
DRY_RUN=false

export LC_ALL=C.UTF-8
umask 022

say() { printf '%s\n' "$*"; }
step() { printf '\n== %s\n' "$*"; }
warn() { printf 'Warning: %s\n' "$*" >&2; }

# One line: the cause, then the remedy.
die() {
    printf 'Error: %s\n' "$*" >&2
    exit 1
}

wrong_usage() {
    printf 'Error: %s Try %s --help.\n' "$*" "$0" >&2
    exit 2
}

# For an option that takes a value: need_value "$@"
need_value() { [ $# -ge 2 ] && [ -n "$2" ] || wrong_usage "$1 needs a value."; }

# The words as one would type them.
quoted() {
    local word line=
    for word; do
        [[ $word =~ ^[A-Za-z0-9_@%+=:,./-]+$ ]] || word="'${word//\'/\'\\\'\'}'"
        line+=" $word"
    done
    printf '%s' "${line# }"
}

show() { say "+ $(quoted "$@")"; }

# Show a command that changes something and, unless this is a dry run, run it.
run() {
    show "$@"
    $DRY_RUN || "$@"
}

have() { command -v "$1" >/dev/null; }

need_root() {
    $DRY_RUN || [ "$(id -u)" = 0 ] || die "This needs root. Run it again with sudo."
}

# The folder itself if it exists, or else the one that it would be made in.
nearest_folder() {
    local folder=$1
    while [ ! -d "$folder" ]; do folder=$(dirname "$folder"); done
    printf '%s' "$folder"
}

# need_space FOLDER GIGABYTES REMEDY
need_space() {
    local free
    free=$(df --output=avail --block-size=1000000000 -- "$(nearest_folder "$1")" | tail -n 1)
    [ "$free" -ge "$2" ] || die "$1 has $((free)) GB free, and this needs $2 GB. $3"
}

# hold_lock FOLDER MESSAGE: the lock lasts until this process and its children have ended.
hold_lock() {
    $DRY_RUN && return
    exec 9<"$1"
    flock --nonblock 9 || die "$2"
}

# What a board needs of the checkout, as a tar stream that depends on the files' content alone.
pack_source() {
    tar --create --directory "$CHECKOUT" --sort=name --mtime=2020-01-01Z \
        --owner=0 --group=0 --numeric-owner --mode=u+w,go-w,a+rX \
        --exclude=__pycache__ --exclude='*.so' \
        LICENSE MANIFEST.in NOTICE README.md pyproject.toml setup.py docs edge jetson
}

copy_source() {
    mkdir -p "$1" && pack_source | tar --extract --directory "$1"
}
