/* Eliminating the leading rows of one dense Hermitian front, by L D L^H with a real diagonal D.

   An entry has `parts` real numbers: it is real, complex or a quaternion. A quaternion a + b j stands for the block
   [[a, b], [-conj b, conj a]] between two Kramers pairs. Each part of a row is stored as a real line of its own, so
   that one real product serves all three. */

#include <math.h>
#include <stdlib.h>
#include <string.h>

#define PANEL 128          /* lines that are eliminated before the rest of the front is brought up to date */
#define SPAN (PANEL + 2)   /* fours; a power of two would put all of a tile's factors in the same set of the cache */
#define CACHED_FOURS 48    /* of rows; so much of a panel stays in the second-level cache */
#define REMOVAL_FACTOR 100 /* times the largest term, for a pivot that only takes a large term away again */

/* Part a of entry (j, i) is lines[(j * parts + a) * stride + i]. Only i >= j is meaningful; the rest may be anything.
   Row j belongs to `nodes[j]`. The first `delayed` rows were refused as pivots. */
typedef struct {
    double *lines;
    ptrdiff_t stride;
    int *nodes, size, delayed;
} Block;

/* What back substitution needs of some pivots: the first `pivots` of its `size` nodes. The pivots' lines, divided by
   their diagonal entries, come in fours: entry i of line l is multipliers[l / 4 * size + i][l % 4]. */
typedef struct Panel {
    struct Panel *earlier;
    int pivots, size, *nodes;
    Four multipliers[];
} Panel;

typedef struct {
    double largest_term, least_pivot; /* in the matrix's unit; see `is_safe` */
    Four *left, *right, *current;     /* the pending pivots as the factors of a product, and four lines in work */
    double inverses[PANEL];           /* of the pending pivots */
    long long negative;               /* pivots so far */
    int keeps, out_of_memory;
    Panel *panels; /* the latest, if it `keeps` them */
} Elimination;

/* The room that an elimination needs beside a front of `height` fours. */
static size_t factor_fours(size_t height, int parts) { return height * ((1 + parts) * SPAN + 4); }

static void place_factors(Elimination *e, Four *room, size_t height, int parts) {
    e->left = room, e->right = room + height * SPAN, e->current = e->right + height * parts * SPAN;
}

/* Set all to zero that the products will touch. */
static VECTORISED void clear(Block *front, int parts) {
    const ptrdiff_t height = fours(front->size), stride = front->stride / 4, tiles = fours(front->size * parts);
    Four *lines = (Four *)front->lines;
    for (int t = 0; t < tiles; t++, lines += 4 * stride)
        for (int v = t >> parts / 2; v < height; v++)
            UNROLLED for (int c = 0; c < 4; c++) lines[c * stride + v] = (Four){0};
}

/* The part of a front that follows its first rows. */
static Block after(const Block *front, int rows, int parts) {
    return (Block){front->lines + rows * (parts * front->stride + 1), front->stride, front->nodes + rows,
                   front->size - rows, 0};
}

/* A pivot subtracts a term of norm squares / pivot, and the rounding errors are in proportion to that. */
INLINED int is_safe(const Elimination *e, double pivot, double squares, int size) {
    double term = e->largest_term * pivot;
    return pivot > e->least_pivot &&
           (squares <= term || (squares <= 4.0 * size * pivot * pivot && squares <= REMOVAL_FACTOR * term));
}

static void keep_panel(Elimination *e, const Block *front, int first, int end, int parts) {
    int size = front->size - first, lines = (end - first) * parts;
    size_t count = (size_t)fours(lines) * size;
    Panel *panel = malloc(sizeof(Panel) + count * sizeof(Four) + size * sizeof(int));
    if (!panel) {
        e->out_of_memory = 1;
        return;
    }
    *panel = (Panel){e->panels, end - first, size, (int *)(panel->multipliers + count)};
    e->panels = panel;
    memcpy(panel->nodes, front->nodes + first, size * sizeof(int));
    memset(panel->multipliers, 0, count * sizeof(Four));
    for (int l = 0; l < lines; l++) {
        double *to = (double *)(panel->multipliers + (size_t)(l / 4) * size) + l % 4, inverse = e->inverses[l / parts];
        const double *from = (const double *)(e->left + l);
        for (size_t i = first + l / parts + 1; i < (size_t)front->size; i++)
            to[4 * (i - first)] = inverse * from[i / 4 * 4 * SPAN + i % 4];
    }
}

/* Subtract the terms of the pending pivots, from `first` to `end`, from all later rows. */
static VECTORISED void apply_pending(Elimination *e, Block *front, int first, int end, int parts) {
    if (first == end) return;
    if (e->keeps) keep_panel(e, front, first, end, parts);
    int height = fours(front->size), tiles = fours(front->size * parts), shift = parts / 2;
    for (int low = end / 4; low < height; low += CACHED_FOURS) {
        int high = MIN(height, low + CACHED_FOURS);
        for (int t = end * parts / 4; t < MIN(tiles, high * parts); t++) {
            Four *lines = (Four *)(front->lines + 4 * t * front->stride);
            const double *right = (const double *)(e->right + (size_t)t * SPAN);
            Product p = {e->left, SPAN, 1, right, (end - first) * parts, lines, lines, front->stride / 4};
            subtract_product(p, MAX(low, t >> shift), high);
        }
    }
}

/* Exchange rows k < r, and their columns. */
static void exchange(Block *front, int k, int r, int parts) {
    for (int a = 0; a < parts; a++) {
        double *one = front->lines + (k * parts + a) * front->stride, held, conjugation = a ? -1 : 1;
        double *other = front->lines + (r * parts + a) * front->stride;
        held = one[k], one[k] = other[r], other[r] = held;
        one[r] *= conjugation;
        for (int i = k + 1; i < r; i++) {
            double *between = front->lines + (i * parts + a) * front->stride + r;
            held = one[i], one[i] = conjugation * *between, *between = conjugation * held;
        }
        for (int i = r + 1; i < front->size; i++) held = one[i], one[i] = other[i], other[i] = held;
    }
    int node = front->nodes[k];
    front->nodes[k] = front->nodes[r], front->nodes[r] = node;
}

/* The right factor of four entries w of a pivot's row: conj(w) / pivot, times each of the units 1, i, j and k. */
INLINED void store_right(Four *right, const Four *w, double inverse, const int parts) {
    Four r = w[0] * inverse;
    if (parts == 1) {
        right[0] = r;
    } else if (parts == 2) {
        Four i = w[1] * -inverse;
        UNROLLED for (int n = 0; n < 4; n += 2, right += SPAN) {
            right[0] = (Four){r[n], i[n], r[n + 1], i[n + 1]};
            right[1] = (Four){-i[n], r[n], -i[n + 1], r[n + 1]};
        }
    } else {
        Four i = w[1] * -inverse, j = w[2] * -inverse, k = w[3] * -inverse;
        UNROLLED for (int n = 0; n < 4; n++, right += SPAN) {
            Four q = {r[n], i[n], j[n], k[n]};
            right[0] = q;
            right[1] = (Four){q[1], q[0], q[3], q[2]} * (Four){-1, 1, 1, -1};
            right[2] = (Four){q[2], q[3], q[0], q[1]} * (Four){-1, -1, 1, 1};
            right[3] = (Four){q[3], q[2], q[1], q[0]} * (Four){-1, 1, -1, 1};
        }
    }
}

/* Make row k, which is up to date from `line` of the current four, a pending pivot. It returns whether that is safe. */
INLINED int take_pivot(Elimination *e, const Block *front, int k, int pending, const int line, const int parts) {
    const ptrdiff_t stride = front->stride / 4;
    const int top = k / 4, height = fours(front->size);
    Four *current = e->current, *row = current + line * stride, *left = e->left + pending * parts;
    Four *right = e->right + pending * parts, squares = {0}, factors[4] = {{0}};
    double pivot = ((double *)row)[k], inverse = 1 / pivot;
    Mask mask = from_entry(k % 4 + 1);
    for (int v = top; v < height; v++, mask = from_entry(0)) {
        Four w[4], sum = {0};
        UNROLLED for (int a = 0; a < parts; a++) {
            left[(size_t)v * SPAN + a] = w[a] = masked(row[a * stride + v], mask);
            sum += w[a] * w[a];
        }
        squares += sum;
        store_right(right + (size_t)v * parts * SPAN, w, inverse, parts);
        if (line + parts == 4) continue;
        /* The later lines of the current four need this pivot at once. */
        if (v == top)
            UNROLLED for (int a = 0; a < parts; a++) factors[a] = right[(size_t)(k * parts / 4) * SPAN + a];
        UNROLLED for (int c = line + parts; c < 4; c++)
            UNROLLED for (int a = 0; a < parts; a++) current[c * stride + v] -= w[a] * factors[a][c];
    }
    if (!is_safe(e, fabs(pivot), total(squares), front->size)) return 0;
    e->inverses[pending] = inverse;
    e->negative += pivot < 0;
    return 1;
}

/* The same for all the current four lines of a real front, in one pass. Unless all are safe, nothing has changed. */
INLINED int take_four_pivots(Elimination *e, const Block *front, int k, int pending) {
    const ptrdiff_t stride = front->stride / 4, top = k / 4, height = fours(front->size);
    const Four *current = e->current;
    Four *left = e->left + top * SPAN + pending, *right = e->right + top * SPAN + pending, w[4], squares[4];
    double pivots[4], inverses[4], factors[4][4];
    UNROLLED for (int c = 0; c < 4; c++) w[c] = current[c * stride + top];
    UNROLLED for (int c = 0; c < 4; c++) {
        pivots[c] = w[c][c], inverses[c] = 1 / pivots[c];
        left[c] = w[c] = masked(w[c], from_entry(c + 1));
        Four scaled = right[c] = w[c] * inverses[c];
        squares[c] = w[c] * w[c];
        UNROLLED for (int later = c + 1; later < 4; later++) w[later] -= w[c] * (factors[c][later] = scaled[later]);
    }
    for (ptrdiff_t v = top + 1; v < height; v++) {
        left += SPAN, right += SPAN;
        UNROLLED for (int c = 0; c < 4; c++) {
            w[c] = current[c * stride + v];
            UNROLLED for (int earlier = 0; earlier < c; earlier++) w[c] -= w[earlier] * factors[earlier][c];
            left[c] = w[c], right[c] = w[c] * inverses[c], squares[c] += w[c] * w[c];
        }
    }
    int are_safe = 1, negative = 0;
    UNROLLED for (int c = 0; c < 4; c++) {
        are_safe &= is_safe(e, fabs(pivots[c]), total(squares[c]), front->size);
        e->inverses[pending + c] = inverses[c], negative += pivots[c] < 0;
    }
    e->negative += are_safe * negative;
    return are_safe;
}

/* Eliminate as many of the rows from `k` to `own` as is safe, and return where the others now start. */
INLINED int eliminate_with(Elimination *e, Block *front, int k, int own, const int parts) {
    int first = k;
    /* A refused row is tried again once other pivots have changed it. */
    for (int before = -1; before < k && k < own;) {
        before = k;
        for (int end = own; k < end;) {
            int t = k * parts / 4, is_refused = 0;
            const double *right = (const double *)(e->right + (size_t)t * SPAN);
            const Four *lines = (const Four *)(front->lines + 4 * t * front->stride);
            Product p = {e->left, SPAN, 1, right, (k - first) * parts, lines, e->current, front->stride / 4};
            subtract_product(p, k / 4, fours(front->size));
            if (parts == 1 && k % 4 == 0 && k + 4 <= end && take_four_pivots(e, front, k, k - first)) k += 4;
            UNROLLED for (int line = 0; line < 4; line += parts)
                if (k * parts == 4 * t + line && k < end && !is_refused) {
                    is_refused = !take_pivot(e, front, k, k - first, line, parts);
                    k += !is_refused;
                }
            if (is_refused || (k - first) * parts + 4 > PANEL) {
                apply_pending(e, front, first, k, parts);
                first = k;
            }
            if (is_refused && k < --end) exchange(front, k, end, parts);
        }
    }
    apply_pending(e, front, first, k, parts);
    return k;
}

static VECTORISED int eliminate(Elimination *e, Block *front, int start, int own, int parts) {
    if (parts == 1) return eliminate_with(e, front, start, own, 1);
    return parts == 2 ? eliminate_with(e, front, start, own, 2) : eliminate_with(e, front, start, own, 4);
}

static void free_panels(Panel *panel) {
    for (Panel *earlier; panel; panel = earlier) {
        earlier = panel->earlier;
        free(panel);
    }
}
