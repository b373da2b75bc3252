#!/usr/bin/env bash
# Install ecg-edge and its service on a Jetson, there or from a PC.
set -euo pipefail
source "$(dirname "${BASH_SOURCE[0]}")/lib/common.sh"
source "$CHECKOUT/jetson/lib/jetpack.sh"
source "$CHECKOUT/jetson/lib/release.sh"
source "$CHECKOUT/jetson/lib/system.sh"
source "$CHECKOUT/jetson/lib/remote.sh"

LOG=$ROOT/var/log/ecg-edge-provision.log

usage() {
    cat <<END
Usage: sudo $0 [OPTIONS]        on the board
       $0 [OPTIONS] USER@HOST   from a PC, over ssh

Install ecg-edge on JetPack 4.6, 5, 6 or 7, with a service that starts at boot.
Run it again to upgrade: the configuration is kept.

  --bundle FOLDER  Take the Python packages from what bundle.sh made, not from the network.
  --cpu-only       Leave out CUDA, TensorRT and pycuda.
  --power-mode N   Switch to this mode of nvpmodel. By default the mode is left alone.
  --uninstall      Remove ecg-edge, and restore the power mode and ModemManager.
  --dry-run        Check everything and print every step, but change nothing.
  --module NAME    With --dry-run: print the steps for such a board, on a PC that has none.
                   It is tx2, nano, xavier, orin or thor.
  --jetpack N      That board's JetPack. The default is 4, 4, 5, 6 and 7 for those in turn.
END
}

parse_arguments() {
    BOARD='' BUNDLE='' GPU=true POWER_MODE=keep UNINSTALL=false PASSED_ON=() MODULE='' JETPACK=''
    while [ $# -gt 0 ]; do
        case $1 in
        --bundle) need_value "$@" && BUNDLE=$(realpath -m -- "$2") && shift ;;
        --cpu-only) GPU=false PASSED_ON+=("$1") ;;
        --power-mode) need_value "$@" && POWER_MODE=$2 PASSED_ON+=("$1" "$2") && shift ;;
        --module) need_value "$@" && MODULE=${2,,} && shift ;;
        --jetpack) need_value "$@" && JETPACK=${2%%.*} && shift ;;
        --uninstall) UNINSTALL=true PASSED_ON+=("$1") ;;
        --dry-run) DRY_RUN=true PASSED_ON+=("$1") ;;
        -h | --help) usage && exit ;;
        -*) wrong_usage "There is no option $1." ;;
        *) [ -z "$BOARD" ] && BOARD=$1 || wrong_usage "Give one board." ;;
        esac
        shift
    done
    [[ $POWER_MODE =~ ^(keep|0|[1-9][0-9]?)$ ]] ||
        wrong_usage "--power-mode takes a number, or 'keep'."
    [ -z "$MODULE$JETPACK" ] || { [ -n "$MODULE" ] && $DRY_RUN && [ -z "$BOARD" ]; } ||
        wrong_usage "--module is for a --dry-run with no board, and --jetpack goes with it."
}

# A newly flashed board of the kind that was named stands in for this machine.
imagine_board() {
    local jetpacks # the default first
    case $MODULE in
    *orin*) jetpacks=(6 5 7) ;;
    *thor*) jetpacks=(7) ;;
    *xavier*) jetpacks=(5 4) ;;
    tx2* | nano) jetpacks=(4) ;;
    *) wrong_usage "--module takes tx2, nano, xavier, orin or thor." ;;
    esac
    [[ " ${jetpacks[*]} " == *" ${JETPACK:=${jetpacks[0]}} "* ]] ||
        wrong_usage "That module has no JetPack $JETPACK. Choose from: ${jetpacks[*]}."
    choose_jetpack "$JETPACK"
    # shellcheck disable=SC2317  # the steps call these
    {
        installed() { false; }
        getent() { false; }
        nvpmodel() { :; }
        systemctl() { :; }
        mmcli() { :; }
    }
}

check_board() {
    [ -n "$MODULE" ] || recognise_release "$(cat "$ROOT/etc/nv_tegra_release" 2>/dev/null)"
    need_root
    [ -z "$BUNDLE" ] || check_bundle "$BUNDLE"
    [ -n "$MODULE" ] || check_power_mode
    choose_release
    choose_system_packages
    [ -n "$MODULE" ] ||
        need_space "$PREFIX" "$NEEDED_GB" "Free some (sudo apt clean), or use --cpu-only."
    say "JetPack $JETPACK (L4T $L4T), Python $PYTHON."
}

# Whatever can fail comes before the switch, so an earlier install runs on until then.
install_all() {
    GPU_LOST='' GPU_BACKENDS=()
    unset PYTHONPATH PYTHONHOME # the caller's own Python settings must not leak in
    install_system_packages
    build_release
    ! $GPU || install_gpu_packages
    create_service_user
    set_power_mode
    build_for_the_gpu
    set_up_serial_ports
    switch_release
    start_service
    $DRY_RUN && step "That was a dry run: nothing was changed" && return
    step "Done"
    as_service_user "$LAUNCHER" doctor
    say
    say "The monitor runs now and at every boot. Its settings: ${CONFIG#"$ROOT"}"
    say "Follow it with: journalctl -fu ecg-edge"
    [ -n "$GPU_LOST" ] || return 0
    say
    warn "The GPU is not fully set up.$GPU_LOST"
    say "When that is mended, provision again."
}

# Run the job where a lost terminal cannot stop it half way, and show its log meanwhile.
outlive_terminal() {
    if $DRY_RUN; then
        "$1"
        return
    fi
    hold_lock "$ROOT/opt" "Provisioning is still running. Follow it with: tail -f ${LOG#"$ROOT"}"
    : >"$LOG"
    set -m # gives the job a process group of its own
    (
        trap '' HUP
        trap '[ $? = 0 ] || say "Provisioning stopped. Run it again to go on from here."' EXIT
        "$1"
    ) </dev/null >>"$LOG" 2>&1 &
    local job=$!
    set +m
    trap 'kill -TERM -- "-$job"' INT
    tail --lines +1 --follow --sleep-interval 0.1 --pid "$job" "$LOG" 9<&- || true
    wait "$job" || exit 1
}

main() {
    parse_arguments "$@"
    [ -z "$MODULE" ] || imagine_board
    if [ -n "$BOARD" ]; then
        provision_over_ssh
    elif $UNINSTALL; then
        need_root
        outlive_terminal uninstall
    else
        check_board
        outlive_terminal install_all
    fi
}

main "$@"
