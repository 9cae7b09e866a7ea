# Sourced by .ci/run. Myokit's simulations need SUNDIALS. Debian's libsundials-dev would bring 150 packages and a
# second MPI, so its two serial libraries are unpacked into the checkout. Where that fails, Myokit's tests skip.

unpack_sundials() (
    mkdir -p "$1" && cd "$1" || exit
    apt-cache show libsundials-dev >/dev/null 2>&1 || apt-get update -qq || exit
    mapfile -t serial < <(apt-cache depends libsundials-dev | grep -oE 'libsundials-(cvodes|nvecserial|core)[0-9]+$')
    apt-get download -qq libsundials-dev "${serial[@]}" || exit
    for package in *.deb; do dpkg -x "$package" . || exit; done
    touch unpacked
)

use_sundials() {
    local folder=$PWD/build/sundials libraries
    cc -E - <<<'#include <cvodes/cvodes.h>' >/dev/null 2>&1 && return
    command -v cc >/dev/null && command -v apt-get >/dev/null || return 0
    [[ -e $folder/unpacked ]] || unpack_sundials "$folder" || return 0
    libraries=$folder/usr/lib/$(cc -print-multiarch)
    export CPATH=$folder/usr/include${CPATH:+:$CPATH} LIBRARY_PATH=$libraries${LIBRARY_PATH:+:$LIBRARY_PATH}
    export LD_LIBRARY_PATH=$libraries${LD_LIBRARY_PATH:+:$LD_LIBRARY_PATH}
}
