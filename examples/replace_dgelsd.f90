! One call in place of DGELSD, with no workspace query; a and b are left as they are.
program replace_dgelsd
  use, intrinsic :: iso_fortran_env, only: real64
  use krylsq
  implicit none
  real(real64) :: a(3, 2) = reshape([1, 2, 3, 2, 4, 6], [3, 2]), b(3) = [5, 10, 15], x(2) = 0
  integer :: status, rank

  ! call dgelsd(3, 2, 1, a, 3, b, 3, s, -1d0, rank, work, lwork, iwork, info)
  call krylsq_lstsq(a, b, x, status, rank=rank)

  print '("rank ", i0, ", x =", 2f6.2)', rank, x
  if (status /= KRYLSQ_OK .or. rank /= 1 .or. norm2(x - [1, 2]) > 1e-12_real64) error stop 1
end program
