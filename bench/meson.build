harness = declare_dependency(dependencies: krylsq_dep,
  link_with: static_library('harness', 'harness.c', dependencies: krylsq_dep, c_args: strict))

benchmarks = {
  'kernels': {'needs': [blas_and_lapack, cxsparse, openmp]},
  'hayami': {},
  'busy': {},
  'dense': {'more': files('applications.c', 'grid.c', 'race.c', 'rate.c'), 'needs': [blas_and_lapack]},
  'regularize': {'needs': [blas_and_lapack]},
  'sdp': {'args': ['-DPROGRAM="@0@"'.format(program.full_path())]},
}

spqr = cc.find_library('spqr', required: false)
eigen = dependency('eigen3', required: false, include_type: 'system')
if spqr.found() and eigen.found() and openmp.found() and add_languages('cpp', required: false, native: false)
  suitesparse = [spqr, cc.find_library('cholmod'), cc.find_library('umfpack'), openmp]
  field = declare_dependency(dependencies: suitesparse, link_with: static_library('field', 'families.c', 'field.c',
    'spqr.cpp', dependencies: [krylsq_dep, suitesparse], c_args: strict))
  benchmarks += {'sparse': {'more': files('eigen.cpp'), 'needs': [field, eigen, blas_and_lapack]}}
endif

if petsc.found()
  peer = executable('petsc_peer', 'petsc_peer.c', dependencies: [harness, petsc, mpi], c_args: strict)
  paths = ['-DPETSC_PEER="@0@"'.format(peer.full_path()), '-DPLUG_IN="@0@"'.format(plug_in.full_path())]
  scalapack = dependency('scalapack-openmpi', 'scalapack', required: false, method: 'pkg-config')
  rows_path = []
  if scalapack.found()
    rows_peer = executable('ranks_peer', 'ranks_peer.c', dependencies: [harness, blas_and_lapack, scalapack, mpi], c_args: strict)
    rows_path = ['-DRANKS_PEER="@0@"'.format(rows_peer.full_path())]
  endif
  benchmarks += {'distributed': {'args': paths + rows_path}}
  if is_variable('field')
    benchmarks += {'square': {'args': paths, 'needs': [field]}}
  endif
endif

foreach name, about : benchmarks
  executable(name, name + '.c', about.get('more', []), dependencies: about.get('needs', []) + [harness],
    c_args: strict + about.get('args', []), cpp_args: ['-DNDEBUG'])
endforeach
