fortran_args = meson.get_compiler('fortran').get_id() == 'gcc' ? ['-std=f2008', '-fimplicit-none', '-frecursive'] : []
fortran_krylsq = shared_library('krylsq_fortran', 'krylsq.f90', dependencies: krylsq_dep, fortran_args: fortran_args,
  version: meson.project_version(), install: true, install_rpath: '$ORIGIN')
krylsq_fortran_dep = declare_dependency(link_with: fortran_krylsq, dependencies: krylsq_dep,
  include_directories: fortran_krylsq.private_dir_include())
meson.override_dependency('krylsq-fortran', krylsq_fortran_dep)

# A module file suits one compiler, so its source is installed beside it. Their folder is not one of the
# system's, which pkg-config would leave out and a Fortran compiler would not search.
module_dir = get_option('includedir') / 'krylsq'
custom_target(output: 'krylsq.mod', depends: fortran_krylsq, build_by_default: true,
  command: [find_program('cp'), fortran_krylsq.full_path() + '.p' / 'krylsq.mod', '@OUTPUT@'],
  install: true, install_dir: module_dir)
install_data('krylsq.f90', install_dir: module_dir)
pkgconfig.generate(fortran_krylsq, name: 'krylsq-fortran', description: 'The Fortran module of krylsq',
  subdirs: 'krylsq', requires: 'krylsq')
