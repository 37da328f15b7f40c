#!/usr/bin/env bash
# packaging.sh: uses the committed project as others would, outside the checkout. It installs from a release
# archive that is made from a clone, builds programs against that, and builds with clang as a bare subproject.
source "$(dirname "$0")/../support/expect.sh"
root=$(realpath "$(dirname "$0")/../..")
cd "$scratch" || exit 2
quick=(-Dtests=disabled -Dpetsc=disabled -Dmpi=disabled -Doptimization=0)

install_from() {
    meson setup "$1/build" "$1" --prefix "$scratch/$1-prefix" --libdir lib "${quick[@]}" && meson install -C "$1/build"
}

run_built() {
    "$@" -o program && ./program
}

through_cmake() {
    mkdir "$1-cmake" && cat >"$1-cmake/CMakeLists.txt" <<END
cmake_minimum_required(VERSION 3.16)
project(user C Fortran)
find_package(krylsq 1.0 REQUIRED)
add_executable(in_c $scratch/$1/examples/sparse.c)
target_link_libraries(in_c krylsq::krylsq m)
add_executable(in_fortran $scratch/$1/examples/sparse.f90)
target_link_libraries(in_fortran krylsq::fortran)
END
    cmake -S "$1-cmake" -B "$1-cmake/build" -DCMAKE_PREFIX_PATH="$scratch/$1-prefix" && cmake --build "$1-cmake/build" &&
        "$1-cmake/build/in_c" && "$1-cmake/build/in_fortran"
}

expect 0 '' git clone --quiet "file://$root" clone
expect 0 '' meson setup clone/build clone "${quick[@]}"
expect 0 Created meson dist -C clone/build --no-tests --formats gztar
mkdir archive && tar -xzf clone/build/meson-dist/*.tar.gz -C archive --strip-components 1
expect 0 Installing install_from archive

for source in archive; do
    prefix=$scratch/$source-prefix
    expect 0 'heights -2.125.*heights +-2.125' through_cmake $source
    export PKG_CONFIG_PATH=$prefix/lib/pkgconfig LD_LIBRARY_PATH=$prefix/lib
    expect 0 '' ls "$prefix"/lib/libkrylsq.{so.1,a} "$prefix"/include/krylsq/krylsq.{mod,f90}
    expect 0 '^krylsq 1' "$prefix/bin/krylsq" --version
    expect 0 'y = 0.7' run_built cc $source/examples/dense.c $(pkg-config --cflags --libs krylsq) -lm
    expect 0 'y = 0.7' run_built gfortran $source/examples/dense.f90 $(pkg-config --cflags --libs krylsq-fortran)
    unset LD_LIBRARY_PATH
    expect 0 'rank 1' run_built cc $source/examples/replace_dgelsd.c \
        $(pkg-config --cflags --libs --static krylsq | sed 's/-lkrylsq/-l:libkrylsq.a/')
    unset PKG_CONFIG_PATH
done

# The examples of each release, built against its own header and module, run on today's libraries.
released_examples() {
    local lib=$scratch/archive-prefix/lib name
    mkdir "$1" && git -C "$root" archive "$1" examples include fortran | tar -x -C "$1" && cd "$1" || return
    gfortran -fsyntax-only fortran/krylsq.f90 || return
    for name in dense sparse matrix_free replace_dgelsd; do
        run_built cc -Iinclude examples/$name.c -L"$lib" -Wl,-rpath,"$lib" -lkrylsq -lm &&
            run_built gfortran examples/$name.f90 -L"$lib" -Wl,-rpath,"$lib" -lkrylsq_fortran -lkrylsq || return
    done
}
in_subshell() { ("$@"); }
for release in 492a96c; do
    git -C "$root" cat-file -e $release 2>/dev/null || { echo "The history lacks $release, so its examples were skipped." && continue; }
    expect 0 '' in_subshell released_examples $release
done

# The wheel carries the library.
expect 0 '' /usr/bin/python3 -m venv --system-site-packages environment
expect 0 'Successfully installed krylsq' environment/bin/pip install --no-index --no-build-isolation \
    --config-settings=setup-args=-Doptimization=0 "git+file://$root"
expect 0 '^.2.. 1 $' environment/bin/python -c 'import krylsq; r = krylsq.solve([[2], [2]], [3, 5]); print(r.x, r.rank)'

mkdir -p user/subprojects && git clone --quiet "file://$root" user/subprojects/krylsq && cp clone/examples/sparse.c user
cat >user/meson.build <<END
project('user', 'c')
test('user', executable('user', 'sparse.c', dependencies: dependency('krylsq', fallback: 'krylsq')))
END
for openmp in disabled; do
    expect 0 'Ok: +1' sh -c "CC=clang meson setup user/$openmp user -Doptimization=0 -Dkrylsq:openmp=$openmp -Dkrylsq:fortran=disabled \
        -Dkrylsq:mpi=disabled -Dkrylsq:petsc=disabled -Dkrylsq:werror=true && meson test -C user/$openmp"
done

# The oldest compiler, and a BLAS by its generic name.
expect 0 '' sh -c "CC=gcc-11 meson setup oldest clone -Dblas=blas -Down_products=false -Dfortran=disabled ${quick[*]} &&
    ninja -C oldest krylsq"
expect 0 'x +2 ' oldest/krylsq solve <(printf '2\n2\n') <(printf '3\n5\n')
finish
