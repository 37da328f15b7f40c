source_readers = files('source.c', 'terminal.c')
packed_readers = []
packed_formats = []
program_args = []

zip = dependency('libzip', required: get_option('zip'), method: 'pkg-config', include_type: 'system')
if zip.found()
  packed_readers += 'npz'
  packed_formats += zip
  program_args += '-DKRYLSQ_HAS_ZIP'
endif

# mat.c loads libmatio when it is needed, by the name that linking would have recorded.
matio = dependency('matio', required: get_option('matio'), method: 'pkg-config', include_type: 'system')
if matio.found()
  matio_folder = matio.get_variable(pkgconfig: 'libdir')
  matio_file = 'libmatio.' + (host_machine.system() == 'darwin' ? 'dylib' : 'so')
  objdump = find_program('objdump', required: false)
  headers = objdump.found() ? run_command(objdump, '-p', matio_folder / matio_file, check: false).stdout() : ''
  if headers.contains('SONAME')
    matio_file = headers.split('SONAME')[1].split()[0]
  endif
  packed_readers += 'mat'
  source_readers += files('mat_layout.c')
  packed_formats += [matio.partial_dependency(compile_args: true, includes: true), cc.find_library('dl', required: false)]
  program_args += ['-DKRYLSQ_HAS_MATIO', '-DMATIO_FOLDER="@0@"'.format(matio_folder), '-DMATIO_FILE="@0@"'.format(matio_file)]
endif

foreach name : packed_readers
  source_readers += files(name + '.c')
endforeach
program_sources = source_readers + files('chart.c', 'compare.c', 'compare_plot.c', 'report.c', 'files.c', 'constraints.c',
  'feed.c', 'intercept.c', 'main.c', 'missing.c', 'passes.c', 'plot.c', 'problem.c', 'sdp.c', 'solve.c', 'unknowns.c')
