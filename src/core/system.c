/* Under the strict feature macros of the build, macOS hides _SC_PHYS_PAGES and MAP_ANON. */
#define _DARWIN_C_SOURCE /* NOLINT(bugprone-reserved-identifier,cert-dcl37-c,cert-dcl51-cpp) */

#include "core/system.h"

#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <sys/stat.h>

enum { ANYONE_MAY_WRITE = 0666, ALL_PERMISSIONS = 0777 };

#ifdef _WIN32
#define WIN32_LEAN_AND_MEAN
#define NOGDI
#include <io.h>
#include <malloc.h>
#include <windows.h>

double wall_seconds(void)
{
    LARGE_INTEGER ticks, rate;
    QueryPerformanceCounter(&ticks);
    QueryPerformanceFrequency(&rate);
    return (double)ticks.QuadPart / (double)rate.QuadPart;
}

void yield_core(void)
{
    SwitchToThread();
}

bool has_lost_threads(void)
{
    return false;
}

double physical_memory(void)
{
    MEMORYSTATUSEX status = {.dwLength = sizeof status};
    return GlobalMemoryStatusEx(&status) ? (double)status.ullTotalPhys : INFINITY;
}

double address_space_limit(void)
{
    return INFINITY;
}

void *allocate_aligned(size_t alignment, size_t bytes)
{
    return _aligned_malloc(bytes, alignment);
}

void free_aligned(void *memory)
{
    _aligned_free(memory);
}

void prefer_huge_pages(void *memory, size_t bytes)
{
    (void)memory, (void)bytes;
}

static DWORD block_key = FLS_OUT_OF_INDEXES;

/* It gets the block itself, since MinGW may have freed the thread's variables by now. */
static void WINAPI unmap_block(void *block)
{
    VirtualFree(block, 0, MEM_RELEASE);
}

__attribute__((constructor)) static void on_load(void)
{
    block_key = FlsAlloc(unmap_block);
}

__attribute__((destructor)) static void on_unload(void)
{
    if (block_key != FLS_OUT_OF_INDEXES)
        FlsFree(block_key);
}

void map_thread_block(char **block)
{
    char *mapped = VirtualAlloc(NULL, THREAD_BLOCK_BYTES, MEM_RESERVE | MEM_COMMIT, PAGE_READWRITE);
    if (mapped && FlsSetValue(block_key, mapped))
        *block = mapped;
    else if (mapped)
        unmap_block(mapped);
}

FILE *open_to_read(const char *path)
{
    return fopen(path, "rbN");
}

FILE *binary_input(void)
{
    _setmode(_fileno(stdin), _O_BINARY);
    return stdin;
}

bool may_write(const char *path)
{
    return _access(path, W_OK) == 0;
}

bool resolve_links(const char *path, char target[LONGEST_PATH])
{
    return _fullpath(target, path, LONGEST_PATH) != NULL;
}

int open_to_write(const char *path)
{
    return _open(path, _O_WRONLY | _O_BINARY | _O_NOINHERIT);
}

int create_file(const char *path, int permissions)
{
    return _open(path, _O_WRONLY | _O_CREAT | _O_EXCL | _O_BINARY | _O_NOINHERIT,
                 permissions & (_S_IREAD | _S_IWRITE));
}

int copy_descriptor(int descriptor)
{
    return _dup(descriptor);
}

bool flush_to_disk(int descriptor)
{
    return _commit(descriptor) == 0;
}

bool replace_file(const char *from, const char *to)
{
    errno = EACCES;
    return MoveFileExA(from, to, MOVEFILE_REPLACE_EXISTING) != 0;
}

#else
#include <pthread.h>
#include <sched.h>
#include <stdatomic.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <time.h>
#include <unistd.h>
#if defined(__GLIBC__) && __has_include(<sys/single_threaded.h>)
#include <sys/single_threaded.h>
#define MAY_HAVE_HAD_THREADS (!__libc_single_threaded)
#else
#define MAY_HAVE_HAD_THREADS true
#endif

double wall_seconds(void)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (double)now.tv_sec + 1e-9 * (double)now.tv_nsec;
}

void yield_core(void)
{
    sched_yield();
}

static atomic_bool had_threads_at_fork, are_threads_lost;

static void before_fork(void)
{
    had_threads_at_fork = MAY_HAVE_HAD_THREADS;
}

static void in_child(void)
{
    are_threads_lost = are_threads_lost || had_threads_at_fork;
}

/* For a library that is loaded after the fork. Linux lists a process's flags as the seventh field after its
 * name, and one of them stands for a fork without an exec. */
static bool was_forked(void)
{
    enum { FIELD_OF_FLAGS = 7, PF_FORKNOEXEC = 0x40 };
    char line[256];
    FILE *file = open_to_read("/proc/self/stat");
    const char *at = file && fgets(line, sizeof line, file) ? strrchr(line, ')') : NULL;
    for (int k = 0; at && k < FIELD_OF_FLAGS; k++)
        at = strchr(at + 1, ' ');
    if (file)
        fclose(file);
    return at && (strtoul(at, NULL, 10) & PF_FORKNOEXEC);
}

bool has_lost_threads(void)
{
    return are_threads_lost;
}

double physical_memory(void)
{
#ifdef _SC_PHYS_PAGES
    const long pages = sysconf(_SC_PHYS_PAGES), page = sysconf(_SC_PAGESIZE);
    if (pages > 0 && page > 0)
        return (double)pages * (double)page;
#endif
    return INFINITY;
}

double address_space_limit(void)
{
    struct rlimit limit;
    return getrlimit(RLIMIT_AS, &limit) == 0 && limit.rlim_cur != RLIM_INFINITY ? (double)limit.rlim_cur
                                                                                : INFINITY;
}

void *allocate_aligned(size_t alignment, size_t bytes)
{
    void *memory = NULL;
    return posix_memalign(&memory, alignment, bytes) == 0 ? memory : NULL;
}

void free_aligned(void *memory)
{
    free(memory);
}

void prefer_huge_pages(void *memory, size_t bytes)
{
#ifdef MADV_HUGEPAGE
    const size_t skipped = -(uintptr_t)memory % HUGE_PAGE;
    if (bytes >= skipped + HUGE_PAGE)
        madvise((char *)memory + skipped, bytes - skipped, MADV_HUGEPAGE);
#else
    (void)memory, (void)bytes;
#endif
}

static pthread_key_t block_key;
static bool has_block_key;

static void unmap_block(void *place)
{
    char **block = place;
    munmap(*block, THREAD_BLOCK_BYTES);
    *block = NULL;
}

/* The host may fork before its first call of the library. */
__attribute__((constructor)) static void on_load(void)
{
    has_block_key = pthread_key_create(&block_key, unmap_block) == 0;
    pthread_atfork(before_fork, NULL, in_child);
    are_threads_lost = MAY_HAVE_HAD_THREADS && was_forked();
}

/* A thread that ends after dlclose must not call into the library. */
__attribute__((destructor)) static void on_unload(void)
{
    if (has_block_key)
        pthread_key_delete(block_key);
}

void map_thread_block(char **block)
{
    char *mapped = mmap(NULL, THREAD_BLOCK_BYTES, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANON, -1, 0);
    if (mapped == MAP_FAILED)
        return;
    *block = mapped;
    if (!has_block_key || pthread_setspecific(block_key, block) != 0)
        unmap_block(block);
}

FILE *open_to_read(const char *path)
{
    return fopen(path, "rbe");
}

FILE *binary_input(void)
{
    return stdin;
}

bool may_write(const char *path)
{
    return access(path, W_OK) == 0;
}

bool resolve_links(const char *path, char target[LONGEST_PATH])
{
    char *found = realpath(path, NULL);
    const bool fits = found && snprintf(target, LONGEST_PATH, "%s", found) < LONGEST_PATH;
    free(found);
    return fits;
}

int open_to_write(const char *path)
{
    return open(path, O_WRONLY | O_CLOEXEC);
}

int create_file(const char *path, int permissions)
{
    return open(path, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, permissions);
}

int copy_descriptor(int descriptor)
{
    return fcntl(descriptor, F_DUPFD_CLOEXEC, 0);
}

bool flush_to_disk(int descriptor)
{
    return fsync(descriptor) == 0;
}

bool replace_file(const char *from, const char *to)
{
    return rename(from, to) == 0;
}
#endif

/* The rest is the same on both. The build asks for offsets of 64 bits. */

file_facts examine_file(const char *path)
{
    struct stat about;
    if (stat(path, &about) != 0)
        return (file_facts){NO_FILE, 0, ANYONE_MAY_WRITE};
    const file_kind kind = S_ISREG(about.st_mode)    ? REGULAR_FILE
                           : S_ISFIFO(about.st_mode) ? PIPE
                           : S_ISCHR(about.st_mode)  ? CHARACTER_DEVICE
                           : S_ISBLK(about.st_mode)  ? BLOCK_DEVICE
                                                     : OTHER_FILE;
    return (file_facts){kind, about.st_size, (int)(about.st_mode & ALL_PERMISSIONS)};
}

bool seek_to(FILE *file, int64_t offset)
{
    return fseeko(file, offset, SEEK_SET) == 0;
}

int64_t file_position(FILE *file)
{
    return ftello(file);
}

bool close_descriptor(int descriptor)
{
    return close(descriptor) == 0;
}
