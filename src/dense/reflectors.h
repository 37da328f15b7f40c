/* Products of Householder reflectors, and the QR factorisations without pivoting that make them. */
#ifndef KRYLSQ_DENSE_REFLECTORS_H
#define KRYLSQ_DENSE_REFLECTORS_H

#include "dense/panel_product.h"

/* A fold reduces a block of rows into a triangle above it. That block may be an upper triangle too. */
typedef enum reflector_shape { IN_PLACE, FOLD, FOLD_OF_TRIANGLE } reflector_shape;

/* Q = H₁ H₂ …, with H_j = I - tau_j v_j v_jᴴ. In place, v_j lies below the diagonal of V, under an implied 1.
 * In a fold it is unit vector j above column j of V. */
typedef struct reflectors {
    block V;
    scalar *tau;
    reflector_shape shape;
    block triangles; /* the T of each panel, side by side */
    int64_t formed;  /* the leading reflectors that have theirs */
} reflectors;

/* One panel of them, as I - [U; V] T [U; V]ᴴ (Schreiber and Van Loan, "A storage-efficient WY representation
 * for products of Householder transformations", 1989). U is a unit lower triangle, or absent for I. T is an
 * upper triangle, with its zeros stored. */
typedef struct panel_reflector {
    block U, V, T;
} panel_reflector;

/* The rows of a matrix that Q acts on. A fold takes them from two places; otherwise `below` is absent. */
typedef struct split_rows {
    block top, below;
} split_rows;

static inline split_rows split_columns(split_rows C, int64_t j, int64_t count)
{
    return (split_rows){some_columns(C.top, j, count), some_columns(C.below, j, count)};
}

/* Of those, the rows that reflectors j to j + count - 1 have their U and their V in. */
static inline split_rows rows_for_panel(split_rows C, reflector_shape shape, int64_t j, int64_t count)
{
    return (split_rows){some_rows(C.top, j, count), shape == IN_PLACE
                                                        ? some_rows(C.top, j + count, C.top.rows - j - count)
                                                    : shape == FOLD ? C.below
                                                                    : some_rows(C.below, 0, j + count)};
}

/* The panel that starts at reflector j, a multiple of PANEL_WIDTH. */
panel_reflector panel_of_reflectors(const reflectors *Q, int64_t j) TYPED(panel_of_reflectors);
/* Fills in H.T. */
void form_triangle(panel_reflector H, const scalar *tau) TYPED(form_triangle);
/* C = H C, or Hᴴ C, on this thread. */
void apply_panel(panel_reflector H, bool adjoint, split_rows C) TYPED(apply_panel);
/* Its first part, which leaves C.below += V W to the caller. W goes to `pending`, whose columns have no gaps
 * between them. */
void start_panel(panel_reflector H, bool adjoint, split_rows C, block pending) TYPED(start_panel);
/* The whole on all threads. */
void apply_panel_in_parts(panel_reflector H, bool adjoint, split_rows C) TYPED(apply_panel_in_parts);

/* C = Q C, or Qᴴ C */
void apply_reflectors(const reflectors *Q, bool adjoint, block C) TYPED(apply_reflectors);
void apply_to_split(const reflectors *Q, bool adjoint, split_rows C) TYPED(apply_to_split);
/* X = the first columns of a Q that is no fold, and is ready for blocks. */
void write_out_q(const reflectors *Q, block X) TYPED(write_out_q);
/* Readies Q for blocks of many columns. */
int block_reflectors(arena *pool, reflectors *Q) TYPED(block_reflectors);

/* The reflector with Hᴴ [head; x] = beta e₁, for ‖x‖² = squares. head gets beta, and x the rest of v. Returns
 * tau. */
scalar make_reflector(scalar *head, int64_t n, scalar *x, double squares) TYPED(make_reflector);

/* Room for the reflectors of V. */
reflectors take_reflectors(arena *pool, block V, reflector_shape shape) TYPED(take_reflectors);
/* Reduces the panel of Q->V that starts at column j, and forms its T if `with_triangle`. */
void reduce_panel(reflectors *Q, block R, int64_t j, bool with_triangle) TYPED(reduce_panel);
/* Reduces all of Q->V: in place, or for a fold into the triangle R. */
void reduce_columns(reflectors *Q, block R) TYPED(reduce_columns);
/* M = Q R in place, for M no wider than tall. */
int householder_qr(arena *pool, block M, reflectors *Q) TYPED(householder_qr);
/* [R; B] = Q [R'; 0]. R' replaces the upper triangle of R, and the reflectors replace B. */
int fold_into_triangle(arena *pool, block R, block B, reflectors *Q) TYPED(fold_into_triangle);

#endif
