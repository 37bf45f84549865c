cc = meson.get_compiler('c')
openmp = dependency('openmp', required: get_option('openmp'))
libm = cc.find_library('m', required: false)

# For each instruction set: its flags, and the ranks up to which the kernels of
# low_rank.h and then of mid_rank.h were measured to be the fastest. Above, BLAS is.
isas = {'baseline': [[], 4, 4]}
if host_machine.cpu_family() == 'x86_64' and get_option('x86_kernels')
  isas += {
    'avx2': [['-mavx2', '-mfma'], 6, 48],
    'avx512': [['-mavx512f', '-mavx512vl', '-mfma'], 10, 128],
  }
endif

tables = []
dispatch_args = []
foreach name, isa : isas
  if cc.has_multi_arguments(isa[0])
    dispatch_args += '-DNPQN_HAVE_' + name.to_upper()
    tables += static_library(
      name,
      'simd/isa.c',
      'simd/rough.c',
      c_args: isa[0] + [
        '-ffp-contract=fast',
        '-fno-math-errno',
        '-DNPQN_' + name.to_upper(),
        '-DNPQN_TABLE=npqn_' + name,
        '-DNPQN_ROUGH=npqn_rough_' + name,
        '-DNPQN_LOW_RANK=@0@'.format(isa[1]),
        '-DNPQN_MID_RANK=@0@'.format(isa[2]),
      ],
      gnu_symbol_visibility: 'hidden',
    )
  endif
endforeach
dispatch = static_library(
  'dispatch',
  'simd/dispatch.c',
  c_args: dispatch_args,
  link_with: tables,
  gnu_symbol_visibility: 'hidden',
)

team = static_library(
  'team',
  'threads/team.c',
  dependencies: [openmp, dependency('threads')],
  gnu_symbol_visibility: 'hidden',
)

checked = get_option('bounds_check') ? 'True' : 'False'
directives = [
  'boundscheck=' + checked,
  'initializedcheck=' + checked,
  'wraparound=False',
  'cdivision=True',
  'binding=False',
  'auto_pickle=False',
]
# Each module costs seconds for Cython's own utility code, so there are just two: one
# for each core of a small machine.
foreach module : ['parallel', 'serial']
  py.extension_module(
    '_' + module,
    module + '.pyx',
    cython_args: [
      '--module-name', 'npqn.kernels._' + module,
      '-X', ','.join(directives),
      '-I', meson.current_source_dir(),
      '-I', meson.current_source_dir() / 'simd',
    ],
    include_directories: ['constraints', 'simd', 'threads'],
    link_with: module == 'parallel' ? [dispatch, team] : dispatch,
    dependencies: libm,
    subdir: 'npqn/kernels',
    install: true,
  )
endforeach
