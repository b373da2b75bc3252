#!/usr/bin/env bash
# Download a Jetson's Python packages on a PC, for a board that cannot reach them.
set -euo pipefail
source "$(dirname "${BASH_SOURCE[0]}")/lib/common.sh"
source "$CHECKOUT/jetson/lib/jetpack.sh"

usage() {
    cat <<END
Usage: $0 [--jetpack 4|5|6|7] FOLDER

Download every Python package that a Jetson needs into FOLDER, for provision.sh --bundle.

  --jetpack N  The board's JetPack. The default is 4, which a TX2 runs.
END
}

parse_arguments() {
    FOLDER=
    choose_jetpack 4
    while [ $# -gt 0 ]; do
        case $1 in
        --jetpack)
            need_value "$@"
            choose_jetpack "${2%%.*}" || wrong_usage "--jetpack takes 4, 5, 6 or 7."
            shift
            ;;
        -h | --help) usage && exit ;;
        -*) wrong_usage "There is no option $1." ;;
        *) [ -z "$FOLDER" ] && FOLDER=$(realpath -m -- "$1") || wrong_usage "Give one folder." ;;
        esac
        shift
    done
    [ -n "$FOLDER" ] || wrong_usage "Name the folder to fill."
}

check_host() {
    python3 -c 'import pip, sys; sys.exit(int(pip.__version__.split(".")[0]) < 21)' 2>/dev/null ||
        die "This needs pip 21 or later. Run: python3 -m pip install --user --upgrade pip"
    # The folder is replaced, so it must hold nothing of the user's.
    [ ! -e "$FOLDER" ] || [ -f "$FOLDER/BUNDLE" ] || [ -z "$(ls -A "$FOLDER")" ] ||
        die "$FOLDER exists and is no bundle. Name a new folder."
    need_space "$FOLDER" 1 "Name a folder on another disk."
}

download() {
    local pip=(python3 -m pip download --quiet --no-deps --dest "$1") wheels sources minor
    local target=(--python-version "$PYTHON.9" --implementation cp --platform manylinux2014_aarch64)
    # pip does not take a newer glibc to imply the older ones.
    for ((minor = 17; minor <= GLIBC_MINOR; minor++)); do
        target+=(--platform "manylinux_2_${minor}_aarch64")
    done
    mapfile -t wheels < <(pinned_wheels)
    mapfile -t sources < <(pinned_sources)
    # pip sets up a build environment just to read a source package's name. This makes that quicker.
    export PIP_COMPILE=0
    "${pip[@]}" --only-binary :all: "${target[@]}" "${wheels[@]}" &&
        "${pip[@]}" --no-binary "$(IFS=, && say "${sources[*]%%==*}")" "${sources[@]}"
}

main() {
    parse_arguments "$@"
    check_host
    if (check_bundle "$FOLDER") 2>/dev/null; then
        say "$FOLDER is up to date."
    else
        say "Downloading the packages for JetPack $JETPACK (Python $PYTHON, aarch64)."
        mkdir -p "$(dirname "$FOLDER")"
        DRAFT=$(mktemp -d "$FOLDER.XXXXXX")
        trap 'rm -rf "$DRAFT"' EXIT
        download "$DRAFT" ||
            die "pip could not download them. Check the network and the lines above, and retry."
        bundle_label >"$DRAFT/BUNDLE"
        (cd "$DRAFT" && sums=$(sha256sum -- *) && say "$sums" >SHA256SUMS)
        chmod 755 "$DRAFT"
        [ ! -f "$FOLDER/BUNDLE" ] || remove_bundle "$FOLDER"
        mkdir -p "$FOLDER"
        mv "$DRAFT"/* "$FOLDER"
    fi
    say "Wheels: $(pinned_wheels | wc -l). Built on the board: $(pinned_sources | paste -sd " ")," \
        "and ecg-edge's own C."
    say "Next: jetson/provision.sh --bundle $(quoted "$FOLDER") USER@HOST"
}

# Only the files that the old bundle lists.
remove_bundle() {
    (cd "$1" && { cut -c 67- SHA256SUMS 2>/dev/null || true; } | xargs -r -d '\n' rm -f --)
    rm -f "$1/SHA256SUMS"
}

main "$@"
