project('krylsq', 'c', version: '1.1.0', meson_version: '>=1.0',
  default_options: ['c_std=c11', 'buildtype=release', 'warning_level=2'])

cc = meson.get_compiler('c')
add_project_arguments('-D_XOPEN_SOURCE=700', '-D_DEFAULT_SOURCE', language: 'c')
strict = ['-Wconversion']  # for everything but the tests
# MinGW's isnan and isfinite are macros with a branch for float, of which it would warn.
strict += host_machine.system() == 'windows' ? ['-Wno-float-conversion'] : []

math = cc.find_library('m', required: false)
openmp = dependency('openmp', language: 'c', required: get_option('openmp'))
zlib = dependency('zlib')
subdir('blas')

# CXSparse has no .pc file before SuiteSparse 7.
cxsparse = dependency('CXSparse', required: false, method: 'pkg-config')
if not cxsparse.found()
  cxsparse = cc.find_library('cxsparse')
endif

# Better orderings than CXSparse's own.
orderings = []
ordering_args = []
amd = [cc.find_library('amd', required: get_option('amd')), cc.find_library('colamd', required: get_option('amd'))]
has_amd = amd[0].found() and amd[1].found() and (cc.has_header('suitesparse/colamd.h') or cc.has_header('colamd.h'))
if get_option('amd').require(has_amd, error_message: 'colamd.h was not found').allowed()
  orderings += amd
  ordering_args += '-DKRYLSQ_HAS_AMD'
endif
# From version 7 on, Scotch has contexts, which keep its threads and random numbers to one call. It leaves its
# error messages to libscotcherr, which only Debian's build links by itself.
scotch = [cc.find_library('scotch', required: get_option('scotch')), cc.find_library('scotcherr', required: false), math]
has_scotch = false
foreach header : scotch[0].found() ? ['scotch/scotch.h', 'scotch.h'] : []
  if cc.has_header(header, prefix: '#include <stdint.h>\n#include <stdio.h>')
    scotch_prefix = '#include <stdint.h>\n#include <stdio.h>\n#include <@0@>'.format(header)
    has_scotch = cc.sizeof('SCOTCH_Num', prefix: scotch_prefix) == 4 and cc.has_function('SCOTCH_contextInit',
      prefix: scotch_prefix, dependencies: scotch)
    break
  endif
endforeach
if get_option('scotch').require(has_scotch,
    error_message: 'it needs scotch.h, libscotch and libscotcherr of version 7 or later, with 32-bit integers').allowed()
  orderings += scotch
  ordering_args += '-DKRYLSQ_HAS_SCOTCH'
endif

public_include = include_directories('include')
subdir('src')
if get_option('python')
  subdir('python')
  subdir_done()
endif

krylsq_dep = declare_dependency(link_with: shared_krylsq, include_directories: public_include, dependencies: math)
meson.override_dependency('krylsq', krylsq_dep)

subdir('cli')
# The program carries the library, so it runs wherever it is put.
program = executable('krylsq', program_sources, include_directories: public_include, link_with: static_krylsq,
  dependencies: library_deps + packed_formats, c_args: strict + program_args, install: true,
  install_rpath: blas_run_path)

install_headers('include/krylsq.h')
pkgconfig = import('pkgconfig')
pkgconfig.generate(shared_krylsq, description: 'Ill-conditioned, rank-deficient and ill-posed least squares',
  libraries_private: [blas_and_lapack, cxsparse, zlib, math] + orderings + (openmp.found() ? ['-fopenmp'] : []))

has_fortran = add_languages('fortran', required: get_option('fortran'), native: false)
if has_fortran
  subdir('fortran')
endif
subdir('cmake')

# Neither is linked by the library itself.
mpi = dependency('mpi', language: 'c', required: get_option('mpi'), include_type: 'system')
petsc = dependency('petsc', required: get_option('petsc').require(mpi.found()), method: 'pkg-config',
  version: '>=3.18', include_type: 'system')
if petsc.found() and cc.get_define('PETSC_USE_COMPLEX', prefix: '#include <petscconf.h>', dependencies: petsc) != ''
  assert(not get_option('petsc').enabled(), 'The plug-in needs PETSc with real scalars')
  petsc = dependency('', required: false)
endif
if petsc.found()
  subdir('petsc')
endif

wants_tests = get_option('tests').disable_auto_if(meson.is_subproject())
if wants_tests.allowed()
  subdir('examples')
  subdir('tests')
endif

if get_option('bench')
  subdir('bench')
endif
