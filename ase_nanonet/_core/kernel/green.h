/* Green's functions above the real axis: that of a block-tridiagonal matrix, and a lead's by decimation. */

#ifdef __linux__
#include <sys/mman.h>
#endif

#define MOST_DOUBLINGS 48 /* A wave that outlasts 2^48 cells is undamped but for rounding. */
#define DECAYED 1e-34     /* the product of the couplings' squares, against their first; the next term is rounding */

/* A complex factor times a CSR matrix. */
typedef struct {
    Sparse matrix;
    double imaginary;
} Term;

/* A complex matrix, row by row, that is added on these `rows`. They lie in one block. */
typedef struct {
    const int *rows;
    const double *values;
    int size;
} Patch;

/* The sum of the `terms`, a complex `diagonal` and the `patches`. Block b has the rows order[starts[b]:starts[b + 1]],
   and row i has the place `places[i]` in that order. Between the blocks an entry has `parts` real numbers. */
typedef struct {
    int blocks, parts, term_count, patch_count;
    const int *order, *starts, *places;
    const Term *terms;
    const double *diagonal;
    const Patch *patches;
} Chain;

/* Fresh memory costs a tenth of the time if it comes in small pages. */
static void *large_piece(size_t bytes) {
    char *memory = malloc(bytes);
#ifdef MADV_HUGEPAGE
    const size_t page = 4096, skipped = -(size_t)memory % page;
    if (memory && bytes > 1024 * page) madvise(memory + skipped, bytes - skipped, MADV_HUGEPAGE);
#endif
    return memory;
}

static int block_size(const Chain *chain, int b) {
    return b < 0 || b == chain->blocks ? 0 : chain->starts[b + 1] - chain->starts[b];
}

static inline void add_entry(Dense m, int row, int column, double real, double imaginary) {
    double *place = entry(m, row, column);
    place[0] += real;
    if (m.parts == 2) place[4 * m.stride] += imaginary;
}

/* The rows of a CSR matrix fill columns without a jump, so it is the transpose that is inverted. These are its blocks
   on the diagonal, `above` that and `below` it. */
static VECTORISED void load_block(const Chain *chain, int b, Dense above, Dense own, Dense below) {
    const int start = chain->starts[b];
    for (int j = 0; j < own.columns; j++) {
        const int row = chain->order[start + j];
        add_entry(own, j, j, chain->diagonal[2 * (size_t)row], chain->diagonal[2 * (size_t)row + 1]);
        for (const Term *term = chain->terms; term < chain->terms + chain->term_count; term++) {
            const Sparse m = term->matrix;
            const double imaginary = term->imaginary;
            for (size_t n = m.pointers[row], end = m.pointers[row + 1]; n < end; n++) {
                const double a = m.values[n * m.parts], c = m.parts == 2 ? m.values[2 * n + 1] : 0;
                const double x = m.factor * a - imaginary * c, y = m.factor * c + imaginary * a;
                const int i = chain->places[m.columns[n]] - start;
                /* What lies further off is a zero that was stored. */
                if (i < 0) {
                    if (i >= -above.rows) add_entry(above, above.rows + i, j, x, y);
                } else if (i < own.rows) {
                    add_entry(own, i, j, x, y);
                } else if (i < own.rows + below.rows) {
                    add_entry(below, i - own.rows, j, x, y);
                }
            }
        }
    }
    for (const Patch *patch = chain->patches; patch < chain->patches + chain->patch_count; patch++) {
        const double *value = patch->values;
        if (!patch->size || (unsigned)(chain->places[patch->rows[0]] - start) >= (unsigned)own.rows) continue;
        for (int j = 0; j < patch->size; j++)
            for (int i = 0; i < patch->size; i++, value += 2)
                add_entry(own, chain->places[patch->rows[i]] - start, chain->places[patch->rows[j]] - start, value[0],
                          value[1]);
    }
}

/* Copy the wanted entries that lie in `m`, which holds the rows of block b, and the columns of block `other`. */
static void store_block(const Chain *chain, int b, int other, Dense m, Pattern wanted, double *result) {
    for (int j = 0; j < m.columns; j++) {
        const int row = chain->order[chain->starts[b] + j];
        for (size_t n = wanted.pointers[row], end = wanted.pointers[row + 1]; n < end; n++) {
            const unsigned i = chain->places[wanted.columns[n]] - chain->starts[other];
            if (i < (unsigned)m.rows) result[2 * n] = *entry(m, i, j), result[2 * n + 1] = entry(m, i, j)[4 * m.stride];
        }
    }
}

/* The `wanted` entries of the inverse. Unless it `looks_beside`, only those in the diagonal blocks are filled in. */
static Outcome invert_chain(const Chain *chain, int is_symmetric, Pattern wanted, int looks_beside, double *result) {
    int largest = 0;
    size_t kept = 0;
    for (int b = 0; b < chain->blocks; b++) {
        const int own = block_size(chain, b), next = block_size(chain, b + 1);
        largest = MAX(largest, own);
        kept += dense_fours(own, own, 2) + dense_fours(own, next, 2) + !is_symmetric * dense_fours(next, own, 2);
    }
    const size_t square = dense_fours(largest, largest, 2), all = packed_fours(largest) + 5 * square + kept;
    char *memory = large_piece((all + 2) * sizeof(Four) + chain->blocks * sizeof(Step));
    if (!memory) return OUT_OF_MEMORY;
    Four *spare = (Four *)(memory + (-(size_t)memory & 63));
    Step *steps = (Step *)(spare + all);
    Work work = {spare + 3 * square + packed_fours(largest), spare + 3 * square, is_symmetric, 0};
    Dense last = {0}, lower = {0};
    for (int b = 0; b < chain->blocks && !work.is_unsafe; b++) {
        const int size = block_size(chain, b);
        Dense own = zeros(&work, size, size, 2), above = zeros_at(spare, last.rows, size, chain->parts);
        Dense below = zeros_at(spare + (1 + b % 2) * square, block_size(chain, b + 1), size, chain->parts);
        load_block(chain, b, above, own, below);
        if (b) steps[b - 1] = step_forward(&work, last, above, lower, own);
        invert(&work, own);
        last = own, lower = below;
    }
    for (int b = chain->blocks - 1; b >= 0 && !work.is_unsafe; b--) {
        store_block(chain, b, b, last, wanted, result);
        if (!b) break;
        const int before = block_size(chain, b - 1);
        Dense above = zeros_at(spare, before, last.rows, 2);
        Dense below = looks_beside ? zeros_at(spare + square, last.rows, before, 2) : (Dense){0};
        step_back(&work, steps[b - 1], last, above, below);
        if (looks_beside) store_block(chain, b, b - 1, above, wanted, result);
        if (looks_beside) store_block(chain, b - 1, b, below, wanted, result);
        last = steps[b - 1].inverse;
    }
    free(memory);
    return work.is_unsafe ? UNSAFE : DONE;
}

/* From a complex square matrix that is stored row by row. */
static Dense loaded(Work *work, const double *values, int size) {
    Dense m = zeros(work, size, size, 2);
    for (int i = 0; i < size; i++)
        for (int j = 0; j < size; j++, values += 2) add_entry(m, i, j, values[0], values[1]);
    return m;
}

static void unload(Dense m, double *values) {
    for (int i = 0; i < m.rows; i++)
        for (int j = 0; j < m.columns; j++, values += 2)
            values[0] = *entry(m, i, j), values[1] = entry(m, i, j)[4 * m.stride];
}

/* `blocks` holds A(j, j), A(j, j + 1) and A(j + 1, j) of an endless chain. The `result` is what all the later cells
   subtract from one cell, and then what all the earlier ones do. Each step doubles the cell. */
static VECTORISED Outcome decimate(const double *blocks, int size, int is_symmetric, double *result) {
    const size_t square = dense_fours(size, size, 2), numbers = 2 * (size_t)size * size;
    char *memory = malloc((12 * square + packed_fours(size) + 2) * sizeof(Four));
    if (!memory) return OUT_OF_MEMORY;
    Four *start = (Four *)(memory + (-(size_t)memory & 63));
    Work work = {start + packed_fours(size), start, is_symmetric, 0};
    Dense own = loaded(&work, blocks, size), later = zeros(&work, size, size, 2), earlier = zeros(&work, size, size, 2);
    Dense upper = loaded(&work, blocks + numbers, size), lower = loaded(&work, blocks + 2 * numbers, size);
    Dense inverse = zeros(&work, size, size, 2), spare = zeros(&work, size, size, 2), held;
    const double first = longest_square(upper) * longest_square(lower);
    const int how = is_symmetric ? LOWER : PLAIN;
    Outcome outcome = UNSAFE;
    for (int turn = 0; turn < MOST_DOUBLINGS && !work.is_unsafe && outcome != DONE; turn++) {
        Four *room = work.room;
        for (size_t n = 0; n < square; n++) inverse.lines[n] = own.lines[n] - later.lines[n] - earlier.lines[n];
        invert(&work, inverse);
        Dense ahead = zeros(&work, size, size, 2), back = zeros(&work, size, size, 2);
        add_product(&work, ahead, 1, inverse, upper, PLAIN), check_multipliers(&work, ahead);
        add_product(&work, back, 1, inverse, lower, PLAIN), check_multipliers(&work, back);
        add_product(&work, later, 1, upper, back, how), add_product(&work, earlier, 1, lower, ahead, how);
        set_zero(spare), add_product(&work, spare, -1, upper, ahead, PLAIN);
        held = upper, upper = spare, spare = held;
        if (is_symmetric) transpose(spare, upper);
        else set_zero(spare), add_product(&work, spare, -1, lower, back, PLAIN);
        held = lower, lower = spare, spare = held;
        if (!work.is_unsafe && longest_square(upper) * longest_square(lower) <= DECAYED * first) outcome = DONE;
        work.room = room;
    }
    unload(later, result), unload(earlier, result + numbers);
    free(memory);
    return outcome;
}
