# Each example checks its own answer, and so is a test.
foreach name : ['dense', 'sparse', 'stream', 'matrix_free', 'replace_dgelsd']
  test(name + '.c', executable(name, name + '.c', dependencies: krylsq_dep, c_args: strict), suite: 'examples')
  if has_fortran
    test(name + '.f90',
      executable(name + '_f', name + '.f90', dependencies: krylsq_fortran_dep, fortran_args: fortran_args),
      suite: 'examples')
  endif
endforeach
if has_fortran
  test('fortran77.f', executable('fortran77', 'fortran77.f', dependencies: krylsq_dep), suite: 'examples')
endif
test('deblur.c', executable('deblur', 'deblur.c', dependencies: krylsq_dep, c_args: strict), suite: 'examples',
  timeout: 300)

distributed_examples = {}
if mpi.found()
  distributed_examples += {'distributed.c':
    executable('distributed', 'distributed.c', dependencies: [krylsq_dep, mpi], c_args: strict)}
  distributed_examples += {'own_rows.c': executable('own_rows', 'own_rows.c', dependencies: [krylsq_dep, mpi], c_args: strict)}
  mpi_fortran = has_fortran ? dependency('mpi', language: 'fortran', method: 'config-tool', required: false) : dependency('', required: false)
  if mpi_fortran.found()
    distributed_examples += {'distributed.f90': executable('distributed_f', 'distributed.f90',
      dependencies: [krylsq_fortran_dep, mpi_fortran], fortran_args: fortran_args)}
  endif
endif
