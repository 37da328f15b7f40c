/* Exits with 0 if the BLAS reads 32-bit integers. Beside a length of 1 lie bits that make it negative in 64.
 */
#include <stdint.h>

double ddot_(const int32_t *n, const double *x, const int32_t *x_step, const double *y,
             const int32_t *y_step);

int main(void)
{
    const int32_t length[2] = {1, -1}, step[2] = {1, 0};
    const double x = 2;
    return ddot_(length, &x, step, &x, step) == 4 ? 0 : 1;
}
