# The module is put together from the files here, so that it is installed as one that needs no preprocessor.
# A part is repeated for each of its types: @T@ is the type, @R@ its real kind, @x@ LAPACK's letter for it, and
# @_z@ the ending of a complex name in krylsq.h.
number_types = {'d': ['real(dp)', 'real(dp)'], 'z': ['complex(dp)', 'real(dp)'],
  's': ['real(sp)', 'real(sp)'], 'c': ['complex(sp)', 'real(sp)']}
once = ['d']
doubles = ['d', 'z']
all_types = ['d', 'z', 's', 'c']
sections = {
  'types': {'types': once},
  'generics': {'generics': once},
  'bindings': {'bindings': once, 'bindings_stream': once, 'bindings_typed': doubles, 'bindings_lstsq': all_types},
  'procedures': {'checks': once, 'callbacks': once, 'matrix': once, 'matrix_typed': doubles, 'options': once,
    'solver': once, 'solver_typed': doubles, 'fit': once, 'fit_typed': doubles, 'lstsq': all_types,
    'stream': once, 'stream_typed': doubles, 'released_typed': doubles, 'sdp': once},
}
module_text = configuration_data()
foreach section, parts : sections
  texts = []
  foreach part, letters : parts
    foreach x : letters
      text = import('fs').read(part + '.f90.in').replace('@T@', number_types[x][0]).replace('@R@', number_types[x][1])
      texts += text.replace('@x@', x).replace('@_z@', x == 'z' ? '_z' : '')
    endforeach
  endforeach
  module_text.set(section, '\n'.join(texts))
endforeach
module_source = configure_file(input: 'krylsq.f90.in', output: 'krylsq.f90', configuration: module_text)

fortran_args = meson.get_compiler('fortran').get_id() == 'gcc' ? ['-std=f2008', '-fimplicit-none', '-frecursive'] : []
fortran_krylsq = shared_library('krylsq_fortran', module_source, dependencies: krylsq_dep, fortran_args: fortran_args,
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
install_data(module_source, install_dir: module_dir)
pkgconfig.generate(fortran_krylsq, name: 'krylsq-fortran', description: 'The Fortran module of krylsq',
  subdirs: 'krylsq', requires: 'krylsq')
