# Finds the BLAS, LAPACK and their C interfaces, and refuses 64-bit integers.
blas = dependency(get_option('blas'), method: 'pkg-config')
found = [blas]
if get_option('lapack') != ''
  found += dependency(get_option('lapack'), method: 'pkg-config')
elif not cc.has_function('dpstrf_', dependencies: found)
  found += dependency('lapack', method: 'pkg-config')
endif
if not cc.has_function('cblas_dgemm', dependencies: found)
  found += dependency('cblas', method: 'pkg-config')
endif
if not cc.has_function('LAPACKE_dpstrf_work', dependencies: found)
  lapacke = dependency('lapacke', required: false, method: 'pkg-config')
  found += lapacke.found() ? lapacke : cc.find_library('lapacke', has_headers: ['lapacke.h'])
endif

blas_args = get_option('own_products') ? [] : ['-DKRYLSQ_BLAS_ONLY']
blas_header = cc.has_header('mkl_cblas.h', dependencies: found) and get_option('blas').contains('mkl') ? 'mkl.h' : 'cblas.h'
if blas_header == 'mkl.h'
  blas_args += '-DKRYLSQ_HAS_MKL'
endif
if cc.has_function('openblas_get_corename', dependencies: blas)
  blas_args += '-DKRYLSQ_HAS_OPENBLAS'
  if openmp.found() and blas.get_variable(pkgconfig: 'libdir', default_value: '').contains('pthread')
    warning('This OpenBLAS has threads of its own, which compete with OpenMP; prefer its OpenMP build')
  endif
endif

blas_and_lapack = found
# An install keeps the run path to them.
folders = []
foreach library : found
  folder = library.type_name() == 'pkgconfig' ? library.get_variable(pkgconfig: 'libdir', default_value: '') : ''
  if folder != '' and folder not in folders
    folders += folder
  endif
endforeach
blas_run_path = ':'.join(folders)

# A header can belong to another BLAS than the library does, so the library itself is asked where it can run.
is_narrow = not get_option('blas').replace('-lp64', '').contains('64')
if meson.can_run_host_binaries()
  run_path = []
  foreach folder : folders
    run_path += cc.get_supported_link_arguments('-Wl,-rpath,' + folder)
  endforeach
  probe = cc.run(files('integer_width.c')[0], dependencies: [found, declare_dependency(link_args: run_path)], name: 'BLAS integers')
  has_run = probe.compiled() and probe.returncode() != 127  # which is the loader's
  is_narrow = has_run ? probe.returncode() == 0 : is_narrow
endif
assert(is_narrow, 'The BLAS "@0@" has 64-bit integers; krylsq needs one with 32-bit integers (LP64)'.format(
  get_option('blas')))
