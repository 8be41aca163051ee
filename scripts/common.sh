# What the other scripts share. They source this file.
set -euo pipefail

ROOT=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
DEBIAN_PACKAGES=(
    xvfb xauth fonts-dejavu-core
    libgl1 libegl1 libopengl0 libgl1-mesa-dri libglx-mesa0
    libglib2.0-0 libdbus-1-3 libfontconfig1 libx11-xcb1 libxkbcommon-x11-0
    libxcb-cursor0 libxcb-icccm4 libxcb-image0 libxcb-keysyms1 libxcb-randr0
    libxcb-render-util0 libxcb-shape0 libxcb-xinerama0
)

# Install those of the packages that are missing, where there is apt.
apt_install() {
    command -v apt-get >/dev/null || return 0
    local install=(install --yes --no-upgrade --no-install-recommends "$@") plan
    if plan=$(apt-get --simulate "${install[@]}" 2>&1) && ! grep -q '^Inst' <<<"$plan"; then
        return 0
    fi
    local apt=(env DEBIAN_FRONTEND=noninteractive apt-get -qq)
    [ "$(id -u)" = 0 ] || apt=(sudo "${apt[@]}")
    echo "Installing system packages: $*"
    "${apt[@]}" update || true  # one stale source need not stop the install
    "${apt[@]}" "${install[@]}" ||
        echo "Going on without them. If no window opens, ask an administrator to install them." >&2
}

# Print the Python to use: $PYTHON, or else 3.11, which is the tested one, or a later one.
find_python() {
    local candidate
    for candidate in ${PYTHON:-python3.11 python3 python3.12 python3.13}; do
        if "$candidate" -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null; then
            echo "$candidate"
            return 0
        fi
    done
    echo "Python 3.11 or later is needed. Install it, or name it: PYTHON=/path/to/python3 $0" >&2
    return 1
}

# Make a virtual environment in the folder $1 unless one works there, and give it the tested torch.
# Further arguments go to pip.
make_environment() {
    if ! "$1/bin/python" -m pip --version >/dev/null 2>&1; then
        command -v "${PYTHON:-python3}" >/dev/null || apt_install python3
        local python
        python=$(find_python)
        "$python" -c 'import ensurepip' 2>/dev/null || apt_install python3-venv
        "$python" -m venv "$1"
    fi
    install_tested "$1" "$(grep '^torch==' "$ROOT/constraints.txt")" "${@:2}"
}

# Install into the environment $1, at the tested versions.
install_tested() {
    "$1/bin/python" -m pip install --quiet --constraint "$ROOT/constraints.txt" "${@:2}"
}

# Run a command on a virtual laptop screen where there is Xvfb, so that no windows flash by.
on_screen() {
    if command -v xvfb-run >/dev/null; then
        QT_QPA_PLATFORM=xcb xvfb-run --auto-servernum --server-args='-screen 0 1366x768x24' "$@"
    else
        "$@"
    fi
}
