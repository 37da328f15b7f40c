# Written by hand: meson's own module would need CMake on every machine that builds.
package_dir = get_option('libdir') / 'cmake' / 'krylsq'
up_to_prefix = '.'
foreach folder : package_dir.split('/')
  up_to_prefix = up_to_prefix / '..'
endforeach
foreach name : ['krylsqConfig.cmake', 'krylsqConfigVersion.cmake']
  configure_file(input: name + '.in', output: name, install_dir: package_dir, configuration: {
    'up_to_prefix': up_to_prefix, 'includedir': get_option('includedir'), 'version': meson.project_version(),
    'has_fortran': has_fortran.to_int()})
endforeach
