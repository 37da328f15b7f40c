/* All that the library asks of the operating system beyond C11, for POSIX and for Windows. A call that fails
 * sets errno. */
#ifndef KRYLSQ_CORE_SYSTEM_H
#define KRYLSQ_CORE_SYSTEM_H

#include <stdio.h>

#include "core/base.h"

/* Time and threads. */

double wall_seconds(void) INTERNAL(wall_seconds);
void yield_core(void) INTERNAL(yield_core);
/* Whether this process was forked from one that has had threads, which it then lacks. */
bool has_lost_threads(void) INTERNAL(has_lost_threads);

/* Memory. A size that the system cannot tell, or does not limit, is Inf. */

double physical_memory(void) INTERNAL(physical_memory);
double address_space_limit(void) INTERNAL(address_space_limit);
void *allocate_aligned(size_t alignment, size_t bytes) INTERNAL(allocate_aligned);
void free_aligned(void *memory) INTERNAL(free_aligned);

enum { HUGE_PAGE = 2 << 20, THREAD_BLOCK_BYTES = 3 << 19 };

/* Spares a large buffer most of its page faults, where the system can. */
void prefer_huge_pages(void *memory, size_t bytes) INTERNAL(prefer_huge_pages);
/* Maps THREAD_BLOCK_BYTES and stores their address in the thread-local *block, or leaves that NULL. When the
 * thread ends, they are unmapped and *block is NULL again. A page takes memory only once it is touched. */
void map_thread_block(char **block) INTERNAL(map_thread_block);

/* Files. No descriptor is inherited by a program that the host starts. */

enum { LONGEST_PATH = 4096 };

typedef enum file_kind { NO_FILE, REGULAR_FILE, PIPE, CHARACTER_DEVICE, BLOCK_DEVICE, OTHER_FILE } file_kind;

typedef struct file_facts {
    file_kind kind;
    int64_t size;
    int permissions; /* for create_file */
} file_facts;

file_facts examine_file(const char *path) INTERNAL(examine_file);
FILE *open_to_read(const char *path) INTERNAL(open_to_read);
/* stdin, with no translation of its line ends. */
FILE *binary_input(void) INTERNAL(binary_input);
bool seek_to(FILE *file, int64_t offset) INTERNAL(seek_to);
int64_t file_position(FILE *file) INTERNAL(file_position);

bool may_write(const char *path) INTERNAL(may_write);
bool resolve_links(const char *path, char target[LONGEST_PATH]) INTERNAL(resolve_links);
/* These three return a descriptor, or -1. The second fails with EEXIST if the file is there. */
int open_to_write(const char *path) INTERNAL(open_to_write);
int create_file(const char *path, int permissions) INTERNAL(create_file);
int copy_descriptor(int descriptor) INTERNAL(copy_descriptor);
bool flush_to_disk(int descriptor) INTERNAL(flush_to_disk);
bool close_descriptor(int descriptor) INTERNAL(close_descriptor);
/* A rename that replaces what is there. */
bool replace_file(const char *from, const char *to) INTERNAL(replace_file);

#endif
