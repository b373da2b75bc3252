# shellcheck shell=bash disable=SC2034  # provision.sh reads these variables
# Build a release: an environment with ecg-edge, its kernels and pycuda, beside the one in use.

PREFIX=$ROOT/opt/ecg-edge
CUDA_BIN=$ROOT/usr/local/cuda/bin
RELEASE_GB=2

# A release is named by all that goes into it, so a second run finds it built.
choose_release() {
    local digest
    digest=$({ pack_source && say "$L4T $GPU"; } | sha256sum)
    RELEASE=$PREFIX/releases/${digest:0:12}
    SITE=$RELEASE/lib/python$PYTHON/site-packages
}

installed() {
    [ "$(dpkg-query --show --showformat '${db:Status-Status}' "$1" 2>/dev/null)" = installed ]
}

choose_system_packages() {
    local package
    SYSTEM_PACKAGES=() NEEDED_GB=$RELEASE_GB
    [ ! -e "$RELEASE/finished" ] || NEEDED_GB=0
    for package in build-essential python3-dev python3-venv; do
        installed "$package" || SYSTEM_PACKAGES+=("$package")
    done
    if $GPU && ! { [ -x "$CUDA_BIN/nvcc" ] && installed python3-libnvinfer; }; then
        SYSTEM_PACKAGES+=("${NVIDIA_PACKAGES[@]}" python3-libnvinfer)
        NEEDED_GB=$((NEEDED_GB + NVIDIA_GB))
    fi
}

install_system_packages() {
    [ ${#SYSTEM_PACKAGES[@]} -gt 0 ] || return 0
    step "Install Ubuntu's and NVIDIA's packages"
    export DEBIAN_FRONTEND=noninteractive
    local apt=(apt-get --yes --quiet --no-install-recommends)
    run apt-get --quiet update || warn "apt could not refresh every package list."
    # Downloading first means that a failing network leaves nothing half installed.
    run "${apt[@]}" --download-only install "${SYSTEM_PACKAGES[@]}" ||
        die "apt cannot fetch ${SYSTEM_PACKAGES[*]}. Check the board's network and its date." \
            "If apt is locked, let Ubuntu's own updates end."
    run "${apt[@]}" install "${SYSTEM_PACKAGES[@]}" ||
        die "apt failed to install them. Run: sudo apt-get --fix-broken install"
    run apt-get clean
}

pip_install() {
    local from=()
    [ -z "$BUNDLE" ] || from=(--no-index --find-links "$BUNDLE")
    # The cache keeps the compiled pycuda for the next release. It is good for one CUDA only.
    run "$RELEASE/bin/python" -m pip install --no-deps --disable-pip-version-check \
        --cache-dir "$PREFIX/pip-cache/$L4T" "${from[@]}" "$@"
}

build_release() {
    if [ -e "$RELEASE/finished" ]; then
        step "Keep the installed packages, which are up to date"
        return
    fi
    install_wheels
    step "Install ecg-edge, and compile its kernels"
    run copy_source "$RELEASE/source"
    pip_install --no-build-isolation "$RELEASE/source" ||
        die "ecg-edge did not install. Report the lines above."
    run "$RELEASE/bin/ecg-edge" demo --backend native --seconds 3 ||
        die "ecg-edge does not run on its native kernels. Report the lines above."
    run touch "$RELEASE/finished"
}

install_wheels() {
    step "Install the Python packages"
    local wheels sources
    mapfile -t wheels < <(pinned_wheels)
    mapfile -t sources < <(pinned '# source$')
    run "python$PYTHON" -m venv --clear "$RELEASE" ||
        die "Python $PYTHON cannot make an environment. Run: sudo apt install python$PYTHON-venv"
    # Ubuntu 18.04's pip knows no aarch64 wheels, and would compile numpy and scipy for hours.
    pip_install "$(pinned '^pip==')" && pip_install --only-binary :all: "${wheels[@]}" &&
        { [ ${#sources[@]} = 0 ] || pip_install --no-build-isolation "${sources[@]}"; } ||
        die "pip cannot install the packages. Check the board's network and its date, or use" \
            "--bundle."
    # numpy 1.19.5 probes the processor with an instruction that kills it on a Jetson's kernel.
    [ "$JETPACK" != 4 ] || run cp "$CHECKOUT/jetson/system/openblas-armv8.pth" "$SITE"
}

# The CPU can monitor, so a GPU that fails stops nothing. What was lost is said again at the end.
lose_gpu() {
    GPU_LOST+=" $*"
    warn "$* Going on without it."
}

# A later run tries again, and leaves the rest of the release, which may be running, as it is.
install_gpu_packages() {
    step "Compile pycuda, and link TensorRT"
    local sources PATH=$CUDA_BIN:$PATH # sudo drops CUDA from PATH
    mapfile -t sources < <(pinned '# source gpu')
    if [ ! -e "$RELEASE/finished-gpu" ]; then
        # An isolated build would ask for a numpy that has no aarch64 wheel.
        if ! pip_install --no-build-isolation "${sources[@]}"; then
            lose_gpu "pycuda did not build. Report ${LOG#"$ROOT"}."
            return
        fi
        run touch "$RELEASE/finished-gpu"
    fi
    GPU_BACKENDS=(cuda)
    # Only this package is taken from the system, whose old numpy and matplotlib must stay out.
    run ln -sfn "$ROOT/usr/lib/python$PYTHON/dist-packages/tensorrt" "$SITE/tensorrt"
    if run "$RELEASE/bin/python" -c 'import tensorrt'; then
        GPU_BACKENDS+=(tensorrt)
    else
        lose_gpu "JetPack's TensorRT does not load. Install the library that it names" \
            "(libnvdla_compiler is in nvidia-l4t-dla-compiler), and run sudo ldconfig."
    fi
}

# A build that fails its check installs nothing, so `auto` never takes it.
build_for_the_gpu() {
    local backend command=(env ECG_EDGE_CACHE="$CACHE" "$RELEASE/bin/ecg-edge")
    for backend in "${GPU_BACKENDS[@]}"; do
        step "Build, check and time the $backend back end"
        as_service_user "${command[@]}" build --backend "$backend" ||
            lose_gpu "The $backend back end did not build." \
                "Report the file from 'ecg-edge verify --all --out DIR'."
    done
}

switch_release() {
    step "Switch to the new release"
    run ln -sfn "releases/${RELEASE##*/}" "$PREFIX/next"
    run mv -T "$PREFIX/next" "$PREFIX/current"
    run install -D -m 755 "$CHECKOUT/jetson/system/ecg-edge" "$LAUNCHER"
}

remove_old_releases() {
    local release
    for release in "$PREFIX"/releases/*; do
        [ "$release" = "$RELEASE" ] || [ ! -e "$release" ] || run rm -rf "$release"
    done
}
