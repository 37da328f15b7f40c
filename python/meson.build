# The package loads the library from its own folder, with its symbols private.
python = import('python').find_installation(pure: false)
python.install_sources('krylsq/__init__.py', 'krylsq/_library.py', 'krylsq/_lstsq.py', 'krylsq/_matrix.py',
  'krylsq/_compare.py', 'krylsq/_result.py', 'krylsq/_signals.py', 'krylsq/_solver.py', 'krylsq/_stream.py',
  'krylsq/py.typed', subdir: 'krylsq')
shared_module('krylsq_core', objects: objects, dependencies: library_deps, link_language: 'c', name_suffix: 'so',
  link_args: cc.get_supported_link_arguments('-Wl,-Bsymbolic'), install_rpath: blas_run_path,
  install: true, install_dir: python.get_install_dir() / 'krylsq')
