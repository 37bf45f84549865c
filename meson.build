project(
  'npqn',
  'c',
  'cython',
  meson_version: '>=1.2',
  default_options: ['c_std=c11'],
)

py = import('python').find_installation(pure: false)

subdir('src')
install_subdir('npqn', install_dir: py.get_install_dir(), install_tag: 'python-runtime')
