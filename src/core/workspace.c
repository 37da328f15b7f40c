#include "core/workspace.h"

#include "core/system.h"

#ifdef __SANITIZE_ADDRESS__
#include <sanitizer/asan_interface.h>
#else
#define ASAN_POISON_MEMORY_REGION(at, bytes) ((void)(at), (void)(bytes))
#define ASAN_UNPOISON_MEMORY_REGION(at, bytes) ((void)(at), (void)(bytes))
#endif

static _Thread_local struct {
    char *block;
    size_t used;
} own;

/* A cache line follows each array. It keeps arrays of like size out of the same cache sets, and lets the
 * sanitizer see an overrun. */
void *workspace_push(size_t bytes)
{
    const size_t padded =
        (bytes + 2 * (size_t)WORKSPACE_ALIGNMENT - 1) / WORKSPACE_ALIGNMENT * WORKSPACE_ALIGNMENT;
    if (!own.block)
        map_thread_block(&own.block);
    if (!own.block || padded > THREAD_BLOCK_BYTES - own.used)
        return NULL;
    char *at = own.block + own.used;
    own.used += padded;
    ASAN_POISON_MEMORY_REGION(at + bytes, padded - bytes);
    return at;
}

void workspace_pop(void *const *pushed)
{
    if (!*pushed)
        return;
    const size_t before = (size_t)((char *)*pushed - own.block);
    ASAN_UNPOISON_MEMORY_REGION(*pushed, own.used - before);
    own.used = before;
}
