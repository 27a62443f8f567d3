/* The one product that all the arithmetic goes through, in the vector types of GCC and Clang. */

#include <stddef.h>

/* The module refuses to load on an x86 processor without these instructions. */
#ifdef __x86_64__
#define VECTORISED __attribute__((target("avx2,fma")))
#else
#define VECTORISED
#endif
#define INLINED static inline __attribute__((always_inline)) VECTORISED
#define UNROLLED _Pragma("GCC unroll 4")

#define MIN(a, b) ((a) < (b) ? (a) : (b))
#define MAX(a, b) ((a) > (b) ? (a) : (b))

typedef double Four __attribute__((vector_size(32), aligned(8), may_alias));
typedef long long Mask __attribute__((vector_size(32), aligned(8), may_alias));

/* The mask of a four's entries from this one on. */
INLINED Mask from_entry(int entry) {
    static const long long steps[8] = {0, 0, 0, 0, -1, -1, -1, -1};
    return *(const Mask *)(steps + 4 - entry);
}

/* Zero outside the mask, even where there was no number. */
INLINED Four masked(Four values, Mask mask) { return (Four)((Mask)values & mask); }

INLINED double total(Four values) { return values[0] + values[1] + values[2] + values[3]; }

static inline int fours(int count) { return (count + 3) / 4; }

/* Entry (four v, depth d) of the left factor is left[v * left_four + d * left_depth]. The right factor has four
   columns, and its entry (d, c) is right[4 d + c]. The columns of `from` and `to` are `stride` fours apart. */
typedef struct {
    const Four *left;
    ptrdiff_t left_four, left_depth;
    const double *right;
    int depth;
    const Four *from;
    Four *to;
    ptrdiff_t stride;
} Product;

/* Up to twelve rows by four columns, which is as much as the registers hold. */
INLINED void subtract_tile(Product p, int first, const int height) {
    Four sums[4][3];
    const Four *left = p.left + first * p.left_four;
    UNROLLED for (int c = 0; c < 4; c++)
        UNROLLED for (int v = 0; v < height; v++) sums[c][v] = p.from[c * p.stride + first + v];
    for (int d = 0; d < p.depth; d++, left += p.left_depth) {
        Four rows[3];
        UNROLLED for (int v = 0; v < height; v++) rows[v] = left[v * p.left_four];
        UNROLLED for (int c = 0; c < 4; c++)
            UNROLLED for (int v = 0; v < height; v++) sums[c][v] -= rows[v] * p.right[4 * d + c];
    }
    UNROLLED for (int c = 0; c < 4; c++)
        UNROLLED for (int v = 0; v < height; v++) p.to[c * p.stride + first + v] = sums[c][v];
}

/* to = from - left right, on the fours of rows from `first` to `end`. */
INLINED void subtract_product(Product p, int first, int end) {
    for (; end - first > 4 || end - first == 3; first += 3) subtract_tile(p, first, 3);
    for (; end - first >= 2; first += 2) subtract_tile(p, first, 2);
    if (first < end) subtract_tile(p, first, 1);
}
