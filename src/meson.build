# Compiled once.
untyped_sources = files(
  'backend/space.c',
  'core/arena.c', 'core/judge.c', 'core/memory.c', 'core/number.c', 'core/options.c', 'core/parallel.c', 'core/status.c',
  'core/system.c', 'core/trail.c', 'core/workspace.c',
  'constrain/active_set.c', 'constrain/bounded.c', 'constrain/doubt.c', 'constrain/finish.c', 'constrain/projected.c',
  'constrain/compression.c', 'constrain/dual.c', 'constrain/engines.c', 'constrain/feasible.c', 'constrain/interior.c',
  'constrain/newton.c', 'constrain/proposal.c', 'constrain/step.c', 'constrain/vertex.c',
  'constrain/budget.c', 'constrain/cone.c', 'constrain/ties.c', 'constrain/tolerance.c', 'constrain/working.c',
  'compare/compare.c', 'compare/forecast.c', 'compare/summary.c', 'compare/trial.c',
  'io/fields.c', 'io/files.c', 'io/harwell_boeing.c', 'io/input.c', 'io/matrix_market.c', 'io/npy.c',
  'io/bytes.c', 'io/pieces.c', 'io/reader_pieces.c', 'io/cards.c', 'io/layout.c', 'io/octave.c', 'io/reader.c',
  'io/columns.c', 'io/labels.c', 'io/levels.c', 'io/names.c', 'io/output.c', 'io/sdpa.c', 'io/table.c', 'io/triplets.c',
  'multigrid/aggregate.c', 'multigrid/cycle.c', 'multigrid/hierarchy.c', 'multigrid/laplacian.c', 'multigrid/memory.c',
  'multigrid/patches.c', 'multigrid/smoother.c', 'multigrid/support.c',
  'problems/dense.c', 'problems/fredholm.c', 'problems/generate.c', 'problems/grid.c',
  'problems/ill_posed.c', 'problems/sparse.c',
  'refine/decision.c', 'regularize/noise.c', 'regularize/rules.c', 'regularize/sampled.c', 'regularize/spectrum.c',
  'sdp/blocks.c', 'sdp/form.c', 'sdp/interior.c', 'sdp/newton.c', 'sdp/problem.c', 'sdp/schur.c',
  'sdp/sweep.c',
  'solver/absent.c', 'solver/checksum.c', 'solver/features.c', 'solver/matrix.c', 'solver/setters.c', 'solver/solver.c', 'solver/stream.c',
)

# Compiled for real and for complex numbers.
typed_sources = files(
  'backend/adjoint.c', 'backend/callback.c', 'backend/damped.c', 'backend/operator.c', 'dense/weighted.c',
  'constrain/constrained.c', 'constrain/equalities.c', 'constrain/face.c', 'constrain/infeasible.c',
  'constrain/meet.c', 'constrain/minimum.c', 'constrain/multipliers.c', 'constrain/request.c', 'constrain/storage.c', 'constrain/system.c',
  'solver/constrained.c', 'solver/constrained_solve.c', 'solver/covariance.c', 'solver/inverse.c', 'solver/multipliers.c',
  'solver/parameter.c', 'sparse/inverse.c',
  'dense/basis.c', 'dense/blas.c', 'dense/block.c', 'dense/cholesky.c', 'dense/dense.c', 'dense/householder.c', 'dense/lapack.c',
  'dense/blocked_qr.c', 'dense/pivoted.c', 'dense/pivoted_cholesky.c', 'dense/reflectors.c', 'dense/sketch_pivots.c', 'dense/tall_qr.c', 'dense/thin_product.c',
  'dense/lu.c', 'dense/qr.c', 'dense/triangular_factor.c', 'dense/sketched.c', 'dense/stable_qr.c', 'dense/triangle.c', 'dense/vector.c',
  'sparse/band.c', 'sparse/candidates.c', 'sparse/careful_lu.c', 'sparse/cholesky.c', 'sparse/compact.c', 'sparse/deficiency.c',
  'sparse/factors.c',
  'sparse/fronts.c', 'sparse/gram.c', 'sparse/graph.c', 'sparse/lu.c', 'sparse/lu_solve.c', 'sparse/matching.c',
  'sparse/normal.c', 'sparse/ordering.c', 'sparse/triangular_factor.c', 'sparse/sparse.c', 'sparse/stable_qr.c',
  'sparse/structure.c', 'sparse/symbolic.c', 'sparse/tree.c', 'sparse/triangular.c',
  'multigrid/floating.c', 'multigrid/form.c', 'multigrid/multigrid.c', 'multigrid/read.c', 'multigrid/read_gram.c',
  'factor/cholesky.c', 'factor/decomposition.c', 'factor/deferred.c', 'factor/estimate.c', 'factor/lu.c',
  'factor/null_space.c', 'factor/null_span.c', 'factor/orthogonal.c', 'factor/probe.c', 'factor/qr.c',
  'factor/deflation.c', 'factor/sampling.c', 'factor/forecast.c', 'factor/scaled_rank.c', 'factor/trapezoid.c',
  'factor/multigrid.c', 'factor/rank.c', 'factor/sketch.c', 'factor/truncation.c', 'factor/scaling.c', 'factor/weighted.c',
  'precond/amg.c', 'precond/callback.c', 'precond/complete.c', 'precond/diag.c', 'precond/eisenstat.c', 'precond/factored.c',
  'precond/ilu.c', 'precond/imgs.c', 'precond/imgs_sparse.c', 'precond/limited_ic.c', 'precond/polynomial.c',
  'precond/table.c',
  'krylov/ab_gmres.c', 'krylov/arnoldi.c', 'krylov/ba_gmres.c', 'krylov/bicg.c', 'krylov/bicgstab.c', 'krylov/cg.c',
  'krylov/cgls.c', 'krylov/cgs.c', 'krylov/convergence.c', 'krylov/cr.c', 'krylov/cr_ls.c', 'krylov/gcr.c',
  'krylov/gmres.c', 'krylov/golub_kahan.c', 'krylov/lsmr.c', 'krylov/lsqr.c', 'krylov/minres.c', 'krylov/qmr.c',
  'krylov/run.c',
  'refine/certificate.c', 'refine/componentwise.c', 'refine/correction.c', 'refine/fit.c',
  'refine/heavy_rows.c', 'refine/hidden.c', 'refine/long_columns.c', 'refine/null_growth.c',
  'refine/own_residual.c', 'refine/panel.c', 'refine/refine.c', 'refine/row_space.c', 'refine/seminormal.c',
  'auto/choice.c', 'auto/cost.c', 'auto/dense_copy.c', 'auto/factored.c', 'auto/facts.c', 'auto/krylov.c', 'auto/lsqr.c', 'auto/lsqr_rounds.c',
  'auto/multigrid.c', 'auto/padded_copy.c', 'auto/refined.c', 'auto/rival.c', 'auto/routes.c', 'auto/square.c', 'auto/strategy.c', 'auto/survey.c',
  'stream/accumulator.c', 'stream/augmented.c', 'stream/evening.c', 'stream/held_factor.c', 'stream/passes.c', 'stream/perturbation.c',
  'stream/reduction.c', 'stream/reveal.c', 'stream/row_sizes.c', 'stream/state.c', 'stream/sums.c',
  'solver/in_pieces.c', 'solver/intake.c', 'solver/piece_routes.c', 'solver/triangle_fit.c', 'solver/triangle_solve.c',
  'small/fit.c', 'small/compress.c', 'small/inverse.c', 'small/orthogonal.c', 'small/panels.c', 'small/truncation.c',
  'regularize/hybrid.c', 'regularize/sparse_rule.c', 'regularize/stopping.c', 'regularize/tikhonov.c', 'regularize/truncated.c',
  'single/array.c', 'single/fit.c', 'single/fitting.c', 'single/lost_rank.c', 'single/reduce.c',
  'solver/batch.c', 'solver/external.c', 'solver/lstsq_single.c',
  'dense/drivers.c', 'dense/singular.c', 'solver/baseline.c', 'solver/singular.c',
  'solver/access.c', 'solver/automatic.c', 'solver/direct.c', 'solver/entries.c', 'solver/inspect.c', 'solver/job.c',
  'solver/krylov.c', 'solver/lstsq.c', 'solver/plan.c', 'solver/products.c', 'solver/setup.c', 'solver/solve.c', 'solver/tables.c',
)

# Compiled for both, and for each instruction set.
kernel_sources = files('dense/bidiagonal.c', 'dense/kernels.c', 'sparse/band_kernels.c', 'sparse/kernels.c', 'small/batch.c',
  'single/kernels.c')
real_kernel_sources = files('sparse/band_path.c')
# Under the sanitizers, this one takes most of the tests' time unless its sums stay in registers.
panel_sources = files('dense/panel_product.c')
panel_args = get_option('b_sanitize') != 'none' and get_option('optimization') == '1' ? ['-O2'] : []
instruction_sets = {'base': []}
if host_machine.cpu_family() == 'x86_64'
  instruction_sets += {'avx2': ['-mavx2', '-mfma'], 'avx512': ['-mavx512f', '-mavx512vl', '-mavx512dq', '-mfma']}
endif

library_deps = [blas_and_lapack, cxsparse, zlib, openmp, dependency('threads'), math] + orderings
private_include = include_directories('.')
# Contraction would spoil the exact sums of doubled precision; the kernels ask for each FMA by name.
library_args = strict + ['-ffp-contract=off', '-fno-math-errno',
  '-DKRYLSQ_VERSION="@0@"'.format(meson.project_version())]
library_args += ordering_args + blas_args + (get_option('avx512') ? [] : ['-DKRYLSQ_NO_AVX512'])
library_args += cc.get_supported_arguments('-fcx-fortran-rules', '-Wno-psabi')
# A thread's stack may have only 128 KB, so large arrays are a LOCAL_ARRAY of core/workspace.h.
library_args += get_option('b_sanitize') == 'none' and get_option('optimization') != '0' ? cc.get_supported_arguments('-Wframe-larger-than=20480') : []
# On Windows, GCC spills wide vectors to a stack that it has aligned to only 16 bytes.
library_args += host_machine.system() == 'windows' ? cc.get_supported_arguments('-Wa,-muse-unaligned-vector-move') : []

variants = {'untyped': [untyped_sources, []]}
foreach type, type_args : {'real': [], 'complex': ['-DKRYLSQ_COMPLEX']}
  variants += {type: [typed_sources, type_args]}
  foreach isa, isa_args : instruction_sets
    sources = kernel_sources + (type == 'real' ? real_kernel_sources : [])
    args = type_args + isa_args + ['-DKRYLSQ_ISA=' + isa]
    variants += {type + '_' + isa: [sources, args], type + '_panel_' + isa: [panel_sources, args + panel_args]}
  endforeach
endforeach

if 'avx512' in instruction_sets
  variants += {'multiply': [files('dense/multiply.c'), instruction_sets['avx512']]}
endif

objects = []
foreach name, variant : variants
  objects += static_library(name, variant[0], c_args: library_args + variant[1], dependencies: library_deps,
    include_directories: [public_include, private_include], gnu_symbol_visibility: 'hidden', pic: true,
    build_by_default: false).extract_all_objects(recursive: false)
endforeach

if get_option('python')
  subdir_done()
endif
shared_krylsq = shared_library('krylsq', objects: objects, dependencies: library_deps, link_language: 'c',
  link_args: cc.get_supported_link_arguments('-Wl,--exclude-libs,ALL'), version: meson.project_version(),
  install: true, install_rpath: blas_run_path)
static_krylsq = static_library('krylsq', objects: objects, dependencies: library_deps, install: true)
