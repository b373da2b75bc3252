# shellcheck shell=bash disable=SC2034  # the scripts that source this read its variables
# What differs between JetPacks, and the bundle of Python packages for one.

BUNDLE_VERSION=1

# choose_jetpack 4|5|6|7. L4T is then that JetPack's usual release.
choose_jetpack() {
    JETPACK=$1
    local pins=$1
    case $JETPACK in
    4) L4T=32.7.6 PYTHON=3.6 GLIBC_MINOR=27 ;;
    5) L4T=35.6.4 PYTHON=3.8 GLIBC_MINOR=31 ;;
    6) L4T=36.5.0 PYTHON=3.10 GLIBC_MINOR=35 ;;
    7) L4T=39.2.0 PYTHON=3.12 GLIBC_MINOR=39 pins=6 ;;
    *) return 1 ;;
    esac
    # Later JetPacks take the whole set, since Ubuntu has an unrelated nvidia-cuda-dev of its own.
    NVIDIA_GB=12 NVIDIA_PACKAGES=(nvidia-jetpack)
    [ "$JETPACK" != 4 ] || NVIDIA_GB=5 NVIDIA_PACKAGES=(nvidia-cuda nvidia-tensorrt)
    REQUIREMENTS=$CHECKOUT/jetson/requirements/jetpack$pins.txt
}

# Given the text of /etc/nv_tegra_release, set L4T and choose the JetPack.
recognise_release() {
    local pattern='R([0-9]+) \(release\), REVISION: ([0-9.]+)'
    [[ $1 =~ $pattern ]] ||
        die "That machine is no Jetson: /etc/nv_tegra_release names no L4T release." \
            "From a PC, give the board as USER@HOST, or try --dry-run --module NAME."
    local release=${BASH_REMATCH[1]}.${BASH_REMATCH[2]}
    case $release in
    32.[67].*) choose_jetpack 4 ;;
    35.*) choose_jetpack 5 ;;
    36.*) choose_jetpack 6 ;;
    3[89].*) choose_jetpack 7 ;;
    *) die "L4T $release is not JetPack 4.6, 5, 6 or 7, so nothing was installed." \
        "Flash one of those, or install with pip: see docs/jetson.md." ;;
    esac
    L4T=$release
}

# pinned PATTERN: the NAME==VERSION of each requirement whose line matches.
pinned() { awk -v pattern="$1" '!/^#/ && $0 ~ pattern { print $1 }' "$REQUIREMENTS"; }
pinned_wheels() { pinned '^[^#]+$'; }
pinned_sources() { pinned '# source'; }

bundle_label() {
    say "ecg-edge bundle $BUNDLE_VERSION for JetPack $JETPACK"
    pinned .
}

check_bundle() {
    local remake="Make it again on the PC: jetson/bundle.sh --jetpack $JETPACK FOLDER"
    [ -f "$1/BUNDLE" ] && [ -f "$1/SHA256SUMS" ] || die "$1 is not a finished bundle. $remake"
    [ "$(<"$1/BUNDLE")" = "$(bundle_label)" ] ||
        die "The bundle $1 is for another JetPack or another release of ecg-edge. $remake"
    (cd "$1" && sha256sum --check --status SHA256SUMS 2>/dev/null) ||
        die "The bundle $1 has a damaged or missing file. $remake"
}
