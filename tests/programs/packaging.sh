#!/usr/bin/env bash
# packaging.sh: uses the committed project as others would, outside the checkout. It installs from a release
# archive with the oldest GCC and a BLAS in a folder of its own, builds programs against that, installs the
# wheel, and builds with clang as a bare subproject.
source "$(dirname "$0")/../support/expect.sh"
root=$(realpath "$(dirname "$0")/../..")
cd "$scratch" || exit 2
quick=(-Dtests=disabled -Dpetsc=disabled -Dmpi=disabled -Doptimization=0)

system=/usr/lib/$(cc -dumpmachine) prefix=$scratch/prefix

# describe_blas NAME LIBRARY: a pkg-config file for a library in vendor/.
describe_blas() {
    printf 'libdir=%s\nName: %s\nDescription:\nVersion: 3\nLibs: -L${libdir} -l%s\n' "$scratch/vendor" "$1" "$2" >"vendor/$1.pc"
}

install_archive() {
    CC=gcc-11 meson setup archive/build archive --prefix "$prefix" --libdir lib -Dpkg_config_path="$scratch/vendor" "${quick[@]}" &&
        meson install -C archive/build
}

in_subshell() { ("$@"); }

# Under a cap of 2 GB on the address space, half of which is then the limit.
capped() { (ulimit -v 2000000 && OMP_NUM_THREADS=1 timeout 20 "$prefix/bin/krylsq" "$@"); }

run_built() {
    "$@" -o program && ./program
}

through_cmake() {
    mkdir cmake && cat >cmake/CMakeLists.txt <<END
cmake_minimum_required(VERSION 3.16)
project(user C Fortran)
find_package(krylsq 1.0 REQUIRED)
add_executable(in_c $scratch/archive/examples/sparse.c)
target_link_libraries(in_c krylsq::krylsq m)
add_executable(in_fortran $scratch/archive/examples/sparse.f90)
target_link_libraries(in_fortran krylsq::fortran)
END
    cmake -S cmake -B cmake/build -DCMAKE_PREFIX_PATH="$prefix" && cmake --build cmake/build &&
        cmake/build/in_c && cmake/build/in_fortran
}

expect 0 '' git clone --quiet "file://$root" clone
expect 0 '' meson setup clone/build clone "${quick[@]}"
expect 0 Created meson dist -C clone/build --no-tests --formats gztar
mkdir archive && tar -xzf clone/build/meson-dist/*.tar.gz -C archive --strip-components 1
mkdir vendor && cp "$system/openblas-openmp/libopenblas.so.0" vendor && ln -s libopenblas.so.0 vendor/libopenblas.so
describe_blas openblas openblas
expect 0 Installing install_archive
for installed in bin/krylsq lib/libkrylsq.so.1; do
    expect 0 "=> $scratch/vendor/libopenblas" ldd "$prefix/$installed"
done

expect 0 'heights -2.125.*heights +-2.125' through_cmake
export PKG_CONFIG_PATH=$prefix/lib/pkgconfig:$scratch/vendor LD_LIBRARY_PATH=$prefix/lib
expect 0 '' ls "$prefix"/lib/libkrylsq.{so.1,a} "$prefix"/include/krylsq/krylsq.{mod,f90}
expect 0 '^krylsq 1' "$prefix/bin/krylsq" --version
expect 0 'y = 0.7' run_built cc archive/examples/dense.c $(pkg-config --cflags --libs krylsq) -lm
expect 0 'y = 0.7' run_built gfortran archive/examples/dense.f90 $(pkg-config --cflags --libs krylsq-fortran)
unset LD_LIBRARY_PATH
expect 0 'rank 1' run_built cc archive/examples/replace_dgelsd.c \
    $(pkg-config --cflags --libs --static krylsq | sed 's/-lkrylsq/-l:libkrylsq.a/')
unset PKG_CONFIG_PATH

# A job's cap on memory is the limit of a solve, and of what a packed file may declare.
expect 0 '' "$prefix/bin/krylsq" generate poisson --size 25 -o grid
expect 2 'memory-limit of 1024000000' capped solve grid/A.mtx grid/b.mtx --method svd
head -c 64M /dev/zero | gzip >part.gz && { for _ in {1..40}; do cat part.gz; done | head -c -1 && printf '\x80'; } >huge.gz
for packed in huge.gz "$root"/tests/fixtures/huge*; do expect 2 'more than the limit of 1024000000' capped info "$packed"; done

# A BLAS with 64-bit integers, whose name does not say so.
echo 'double ddot_(const long *n, const double *x) { return *n > 0 ? *x * *x : 0; }' >vendor/wide.c
cc -shared -fPIC vendor/wide.c -o vendor/libwide.so && describe_blas wide 'wide -lopenblas'
expect 1 '"wide" has 64-bit integers' meson setup wide clone -Dblas=wide -Dpkg_config_path="$scratch/vendor" "${quick[@]}"

# One with 32-bit integers whose name has a 64, as MKL's has, and which the loader does not find by itself.
echo 'double ddot_(const int *n, const double *x) { return *n > 0 ? *x * *x : 0; }' >vendor/narrow.c
cc -shared -fPIC vendor/narrow.c -o vendor/libnarrow.so && describe_blas narrow-lp64 'narrow -lopenblas'
expect 0 'BLAS integers.+YES' meson setup narrow clone -Dblas=narrow-lp64 -Dpkg_config_path="$scratch/vendor" -Dfortran=disabled "${quick[@]}"

# A system that cannot tell the size of its memory; and macOS, which tells it only under a macro of its own.
mkdir bare darwin && printf '#include_next <unistd.h>\n#undef _SC_PHYS_PAGES\n' >bare/unistd.h
printf '#ifndef _DARWIN_C_SOURCE\n#error _SC_PHYS_PAGES is hidden\n#endif\n#include_next <unistd.h>\n' >darwin/unistd.h
for headers in bare darwin; do
    expect 0 '' cc -fsyntax-only -I$headers -Iclone/src -Iclone/include $(grep -r -l _SC_PHYS_PAGES clone/src)
done

# MKL's complex numbers are a structure of its own, unless their type is defined first.
mkdir mkl && printf '#ifndef MKL_Complex16\n#error MKL_Complex16 is a structure\n#endif\n#include <cblas.h>\n#include <lapacke.h>\n' >mkl/mkl.h
expect 0 '' cc -fsyntax-only -DKRYLSQ_HAS_MKL -DKRYLSQ_COMPLEX -Imkl -Iclone/src -Iclone/include $(pkg-config --cflags openblas) clone/src/dense/lapack.c

# Scotch as its authors build it, which needs libscotcherr; and one that is too old.
with_scotch() {
    mkdir "$1" && echo "void SCOTCH_errorPrint(void); void $1(void) { SCOTCH_errorPrint(); }" | cc -shared -fPIC -x c - -o "$1/libscotch.so"
    LDFLAGS=-L$scratch/$1 meson setup "$1/build" clone -Dscotch=enabled -Dfortran=disabled "${quick[@]}" &&
        grep -c KRYLSQ_HAS_SCOTCH "$1/build/build.ninja"
}
expect 0 ' [1-9][0-9]* $' with_scotch SCOTCH_contextInit
expect 1 'scotch cannot be enabled: it needs' with_scotch SCOTCH_graphInit

# From 3.23 on, PETSc's PetscOptionItems is itself the pointer. Older headers are rewritten to say so.
headers=$(pkg-config --variable=includedir petsc)
if ! pkg-config --atleast-version=3.23 petsc; then
    cp -r -L "$headers" later && sed -i -E 's/(define PETSC_VERSION_MINOR) .*/\1 23/' later/petscversion.h
    grep -r -l PetscOptionItems later | xargs sed -i -E 's/PetscOptionItems \*/PetscOptionItems /g; s/^\} (PetscOptionItems;)/} *\1/'
    headers=later
fi
expect 0 '' cc -fsyntax-only -Werror=incompatible-pointer-types -I"$headers" -Iclone/include $(pkg-config --cflags mpi) clone/petsc/*.c

# The examples of each release, built against its own header and module, run on today's libraries.
released_examples() {
    local lib=$prefix/lib name
    mkdir "$1" && git -C "$root" archive "$1" examples include fortran | tar -x -C "$1" && cd "$1" || return
    gfortran -fsyntax-only fortran/krylsq.f90 || return
    for name in dense sparse matrix_free replace_dgelsd; do
        run_built cc -Iinclude examples/$name.c -L"$lib" -Wl,-rpath,"$lib" -lkrylsq -lm &&
            run_built gfortran examples/$name.f90 -L"$lib" -Wl,-rpath,"$lib" -lkrylsq_fortran -lkrylsq || return
    done
}
for release in 492a96c e2476e6; do
    git -C "$root" cat-file -e $release 2>/dev/null || { echo "The history lacks $release, so its examples were skipped." && continue; }
    expect 0 '' in_subshell released_examples $release
done

# The tests of a released Python package pass on today's package, and on its own with today's library.
released_python() {
    git -C "$root" archive "$1" python | tar -x -C "$1" || return
    export KRYLSQ_LIBRARY=$prefix/lib/libkrylsq.so PYTHONPATH=$root/python
    # A background job ignores SIGINT, for which one of them waits.
    local pytest=(env --default-signal=INT /usr/bin/python3 -B -m pytest -q -p no:cacheprovider "$1/python/tests")
    "${pytest[@]}" && PYTHONPATH=$1/python "${pytest[@]}"
}
! git -C "$root" cat-file -e e2476e6 2>/dev/null || expect 0 'passed' in_subshell released_python e2476e6

# The wheel carries the library.
expect 0 '' /usr/bin/python3 -m venv --system-site-packages environment
expect 0 'Successfully installed krylsq' environment/bin/pip install --no-index --no-build-isolation \
    --config-settings=setup-args=-Doptimization=0 "git+file://$root"
expect 0 '^.2.. 1 $' environment/bin/python -c 'import krylsq; r = krylsq.solve([[2], [2]], [3, 5]); print(r.x, r.rank)'

# The guides, against that installation and that wheel.
expect 0 ' failed 0 ' env PATH="$scratch/environment/bin:$prefix/bin:$PATH" PKG_CONFIG_PATH="$prefix/lib/pkgconfig:$scratch/vendor" \
    LD_LIBRARY_PATH="$prefix/lib" python clone/tests/programs/guides.py clone/README.md clone/docs/{from-lapack,from-numpy,comparing}.md

mkdir -p user/subprojects && git clone --quiet "file://$root" user/subprojects/krylsq && cp clone/examples/sparse.c user
cat >user/meson.build <<END
project('user', 'c')
test('user', executable('user', 'sparse.c', dependencies: dependency('krylsq', fallback: 'krylsq')))
END
expect 0 'Ok: +1' sh -c "CC=clang meson setup user/build user -Doptimization=0 -Dkrylsq:werror=true -Dkrylsq:blas=blas \
    -Dkrylsq:own_products=false $(echo -Dkrylsq:{openmp,fortran,mpi,petsc}=disabled) && ninja -C user/build && meson test -C user/build"

# That build names its BLAS generically, so each of Debian's can stand in.
for blas in blas blis-openmp; do
    export LD_LIBRARY_PATH=$system/$blas:$system/lapack
    program=user/build/subprojects/krylsq/krylsq
    expect 0 "=> $system/$blas/libblas" ldd $program
    expect 0 '' $program generate dense --rows 300 --cols 120 --cond 1e10 -o "$blas"
    for method in auto qr2 svd; do expect 0 'converged.*rank +120' $program solve "$blas"/{A,b}.npy --method $method; done
done
finish
