#ifndef KRYLSQ_BENCH_GRID_H
#define KRYLSQ_BENCH_GRID_H

/* All cells, or those of one kind, such as "many" or "many-100x10". */
void run_grid(const char *only_kind);
void run_walk(void);
void run_batch(void);

#endif
