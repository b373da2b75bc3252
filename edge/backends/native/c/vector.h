/* The vectors that the kernels are written in. A variant defines these first:
 *
 *   TARGET          the attribute that switches its instructions on
 *   LANES           floats in a vector
 *   BLOCK_SUMS      how many vectors of sums the matrix product keeps in registers...
 *   BLOCK_ROWS      ...and over how many rows at most
 *   VECTOR_MAX      optional: its instruction for the maximum
 *   MULTIPLY_ADD    optional: its instruction for sum += weight * factors[lane]
 *   LOAD_HALVES     optional: its instruction that loads a vector from half precision
 *   BY_LANE         optional: that instruction takes its factor from a lane of a register
 *
 * MULTIPLY_ADD is assembly because gcc, given intrinsics, copies the sums between registers and
 * reorders them into dependent chains. Other arithmetic is written with operators, which
 * -ffp-contract=fast fuses.
 */
#include "variant.h"

#define KERNEL static TARGET
#define INLINE static inline __attribute__((always_inline)) TARGET

typedef float vec __attribute__((vector_size(4 * LANES), may_alias));
typedef int32_t bits __attribute__((vector_size(sizeof(vec))));

INLINE vec load(const float *from) { return *(const vec *)from; }

INLINE void store(float *to, vec value) { *(vec *)to = value; }

INLINE vec larger(vec a, vec b)
{
#ifdef VECTOR_MAX
    return VECTOR_MAX(a, b);
#else
    const bits take_a = a > b;
    return (vec)((take_a & (bits)a) | (~take_a & (bits)b));
#endif
}

#ifndef LOAD_HALVES
#define LOAD_HALVES load_halves
/* Of finite values: move the bits to a float's places, and then mend the exponent's bias. */
INLINE vec load_halves(const int16_t *from)
{
    bits moved;
    for (int lane = 0; lane < LANES; lane++)
        moved[lane] = from[lane] * (1 << 13);
    return (vec)(moved & ~0x70000000) * 0x1p112f;
}
#endif

#ifndef MULTIPLY_ADD
#define MULTIPLY_ADD(sum, weight, factors, lane) (sum += weight * factors[lane])
#endif

/* Four neighbouring floats, each of which will scale whole vectors. Index it like an array. */
#ifdef BY_LANE
typedef vec factors;
INLINE factors load_factors(const float *from) { return load(from); }
#else
typedef const float *factors;
INLINE factors load_factors(const float *from) { return from; }
#endif
