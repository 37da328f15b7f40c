#!/usr/bin/env bash
# petsc.sh PROGRAM PLUG-IN RANKS: the plug-in, loaded into a program that does not know of it.
source "$(dirname "$0")/../support/expect.sh"
run=(mpirun -n "$3" "$1" -dll_append "$2" -ksp_type krylsq -ksp_converged_reason -ksp_rtol 1e-11)

expect 0 'CONVERGED_RTOL iter.*x is right' "${run[@]}"
expect 0 'CONVERGED_RTOL iter.*x is right' "${run[@]}" -pc_type none
expect 0 ' 0 KSP Residual.* 3 KSP Residual.*type: krylsq.*method=cg.*last solve by cg.*x is right' \
    "${run[@]}" -pc_type jacobi -ksp_krylsq_method cg -ksp_monitor -ksp_view -ksp_initial_guess_nonzero
expect 0 '2 KSP unpreconditioned resid norm (.{8})[0-9e+-]* true resid norm \1.*DIVERGED_ITS iterations 2.*x is rough' \
    "${run[@]}" -pc_type jacobi -ksp_monitor_true_residual -ksp_max_it 2
expect 0 'CONVERGED_ATOL iter.*x is rough' "${run[@]}" -pc_type none -ksp_krylsq_method gmres -ksp_atol 1e-2
expect 0 'CONVERGED_RTOL_NORMAL.*last solve by ba-gmres.*x is right' "${run[@]}" -extra 25 -pc_type jacobi -ksp_view
expect 0 'CONVERGED_RTOL_NORMAL(_EQUATIONS)? iterations [12] .*x is right' \
    "${run[@]}" -extra 25 -pc_type redundant -ksp_krylsq_method lsmr
expect 0 'CONVERGED_ITS.*rule auto chose' "${run[@]}" -extra 25 -pc_type none -ksp_krylsq_method hybrid -ksp_view
direct='CONVERGED_[AR]TOL_NORMAL(_EQUATIONS)? iterations 1.*on stored rows: .*gram converged.*rank 60.*x is right'
expect 0 "$direct" "${run[@]}" -extra 25 -same -ksp_view -again
expect 0 "$direct" "${run[@]}" -extra 25 -same -ksp_view -again -dense -ksp_initial_guess_nonzero -ksp_monitor_true_residual
(($3 > 1)) || expect 0 'CONVERGED_RTOL iter.*x is right' "${run[@]}" -same -pc_type eisenstat -ksp_krylsq_method cg
if (($3 == 2)); then
    right='CONVERGED_RTOL iter.*x is right'
    expect 0 "$right" "${run[@]}" -near -ksp_initial_guess_nonzero -ksp_converged_use_initial_residual_norm -ksp_rtol 1e-4
    expect 0 CONVERGED_ITS "${run[@]}" -pc_type none -ksp_max_it 2 -ksp_converged_maxits
    expect 0 "$right" "${run[@]}" -singular -pc_type jacobi -ksp_krylsq_method cg
    expect 0 "$right" "${run[@]}" -ksp_pc_side left
    expect 0 "$direct" "${run[@]}" -extra 25 -pc_type none -ksp_view
    expect 0 'RTOL_NORMAL(_EQUATIONS)? iterations [1-9][0-9].*x is right' "${run[@]}" -extra 25 -same -ksp_krylsq_memory_limit 1e5
    # Two steps leave the residual that PETSc's own GMRES has with the preconditioner on that side.
    early=(-ksp_pc_side left -pc_type jacobi -ksp_max_it 2 -ksp_view_final_residual)
    theirs=$("${run[@]}" -ksp_type gmres "${early[@]}" | grep -o 'norm of residual [0-9.]*')
    expect 0 "${theirs:-no answer}" "${run[@]}" -ksp_krylsq_method gmres "${early[@]}"
    expect 0 "$right" "${run[@]}" -ghosts -pc_type jacobi
    expect 0 'CONVERGED_ITS iterations 3' "${run[@]}" -ksp_norm_type none -ksp_max_it 3 -pc_type jacobi
    expect 0 "$right" "${run[@]}" -ksp_type fgmres -pc_type gamg -pc_gamg_coarse_eq_limit 10 -mg_levels_ksp_type krylsq
fi
expect '[1-9]*' "bad value 'lsqrr' for option method" "${run[@]}" -ksp_krylsq_method lsqrr
finish
