/* Large local arrays. A thread's own stack may have only 128 KB, as under musl, so the panels of the kernels
 * lie on a second stack, which each thread maps when it first needs one. If that fails they take the real
 * stack, so a kernel needs no error path. */
#ifndef KRYLSQ_CORE_WORKSPACE_H
#define KRYLSQ_CORE_WORKSPACE_H

#include "core/base.h"

enum { WORKSPACE_ALIGNMENT = 64 };

/* NULL if there is no room. */
void *workspace_push(size_t bytes) INTERNAL(workspace_push);
/* Gives back what was pushed last, unless *pushed is NULL. */
void workspace_pop(void *const *pushed) INTERNAL(workspace_pop);

static inline void *next_aligned(void *memory)
{
    return __builtin_assume_aligned((char *)memory + -(uintptr_t)memory % WORKSPACE_ALIGNMENT,
                                    WORKSPACE_ALIGNMENT);
}

/* Like `type name[count]`, aligned to a cache line. */
/* NOLINTBEGIN(bugprone-macro-parentheses) */
#define LOCAL_ARRAY(type, name, count)                                                                       \
    __attribute__((cleanup(workspace_pop))) void *const name##_pushed = workspace_push(sizeof(type[count])); \
    type *const name = next_aligned(                                                                         \
        name##_pushed ? name##_pushed : __builtin_alloca(sizeof(type[count]) + WORKSPACE_ALIGNMENT))
/* NOLINTEND(bugprone-macro-parentheses) */

#endif
