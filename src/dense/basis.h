/* A list of vectors that grows in chunks, with threaded products and block Gram-Schmidt. */
#ifndef KRYLSQ_DENSE_BASIS_H
#define KRYLSQ_DENSE_BASIS_H

#include "dense/vector.h"

enum { MAX_CHUNKS = 32 };

typedef struct basis {
    const space *space;
    arena *pool;
    int64_t limit;    /* on the number of vectors */
    int64_t capacity; /* vectors that have room */
    int chunks;
    block chunk[MAX_CHUNKS];
    block partial; /* inner products: a column for each thread, and one for a second pass */
} basis;

static inline basis empty_basis(arena *pool, const space *s, int64_t limit)
{
    return (basis){.space = s, .pool = pool, .limit = limit};
}

/* Makes room for `count` vectors. False at the limit, or after noting that memory ran out. Collective. */
bool basis_reserve(basis *V, int64_t count) TYPED(basis_reserve);
scalar *basis_vector(const basis *V, int64_t j) TYPED(basis_vector);
/* w += alpha V h, over the first k vectors */
void basis_combine(const basis *V, int64_t k, double alpha, const scalar *h, scalar *w) TYPED(basis_combine);
/* h = Vᴴ w */
void basis_dots(const basis *V, int64_t k, const scalar *w, scalar *h) TYPED(basis_dots);
/* Takes V h out of w so that the rest is orthogonal to the first k vectors, which are orthonormal.
 * Returns the norm of the rest, or 0 if w lies in their span to rounding. Sums twice. */
double basis_orthogonalize(const basis *V, int64_t k, scalar *w, scalar *h) TYPED(basis_orthogonalize);

#endif
