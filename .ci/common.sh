# What the scripts in this folder share. Each one works on its own copy of the working tree, in
# fresh environments. They need Debian, and root for the packages that are missing.
set -euo pipefail

root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

# With this set, the build fails if the C does not compile, and the import if it does not load.
export STREAMSKETCH_ENGINE=native
export PIP_QUIET=1 PIP_DISABLE_PIP_VERSION_CHECK=1 OPENBLAS_NUM_THREADS=1
# The many processes that tests start should not each compile the same modules.
unset PYTHONPATH PYTHONDONTWRITEBYTECODE

WARNINGS="-Wall -Wextra -Werror"
# What another compiler or processor could break: the C beside its NumPy twin, and stored bytes.
ENGINE_TESTS=(
    tests/engines tests/keys tests/{set_query,top_k}/test_loops.py tests/difference/test_format.py
    tests/storage/test_{format,golden,released,released_1_1}.py
)
ENGINE_TEST_NEEDS=(pytest hypothesis scipy pandas pyarrow)

enter_copy() {
    mkdir "$work/tree"
    cd "$root"
    git ls-files -z --cached --others --exclude-standard | xargs -0 cp --parents -t "$work/tree"
    cd "$work/tree"
}

# debian PACKAGE...: installs them, if one is missing. Scripts that run side by side take turns.
debian() (
    exec 9>/run/lock/streamsketch-apt
    flock 9
    installed=$(dpkg-query -W -f '${db:Status-Status}\n' "$@" 2>/dev/null | grep -cx installed || true)
    ((installed != $#)) || return 0
    apt-get -qq update
    DEBIAN_FRONTEND=noninteractive apt-get -qq -o DPkg::Lock::Timeout=300 install \
        --no-install-recommends --no-remove "$@" >/dev/null
)

# conda_forge FOLDER ARGUMENT...
conda_forge() {
    micromamba create --quiet --yes --override-channels --channel conda-forge --prefix "$@"
}

# venv_with PYTHON REQUIREMENT...: afterwards, `python` is that of a new environment.
venv_with() {
    "$1" -m venv "$work/venv"
    PATH=$work/venv/bin:$PATH
    python -m pip install --no-compile "${@:2}"
}

# Without a compiler, pip passes over the build, which such a step would not use.
venv_without_engine() {
    STREAMSKETCH_ENGINE= CC=false venv_with "$@"
}

# compile_engine COMPILER FLAG...: objects in $work/objects, for builds that pip cannot make.
compile_engine() {
    mkdir "$work/objects"
    find streamsketch/_engines/c -name "*.c" | while read -r source; do
        echo "$source" -o "$work/objects/${source//\//-}.o"
    done | xargs -L1 -P"$(nproc)" "$@" -c
}

# report PYTHON...: says what is about to be tested, and fails unless the engine is native.
report() {
    "$@" -c "
import platform, sys, numpy, streamsketch
print(platform.system(), platform.machine(), 'Python', platform.python_version(), 'NumPy', numpy.__version__)
sys.exit(streamsketch.engine() != 'native')"
}

# Several steps build the same C for the same Python. Under .ci/run, they share one new cache.
cache_builds() {
    debian ccache
    export PATH=/usr/lib/ccache:$PATH CCACHE_NOHASHDIR=1 CCACHE_DIR=${BUILD_CACHE:-$work/ccache}
}
