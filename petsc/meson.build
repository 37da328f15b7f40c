plug_in = shared_library('krylsq_petsc', 'ksp_krylsq.c', 'rows.c', dependencies: [krylsq_dep, petsc, mpi], c_args: strict,
  install: true, install_rpath: '$ORIGIN')
install_headers('krylsq_petsc.h')
