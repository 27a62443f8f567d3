/* Products and inverses of dense complex matrices, for energies above the real axis.

   There the imaginary part of E S - H - Sigma is definite, so no pivot vanishes and no rows need be swapped. A large
   multiplier would still cost digits, and the caller then hands over to LAPACK. */

#define LARGEST_MULTIPLIER 300.0 /* Rounding errors grow as its square. */

/* Part a of column j starts at lines[(j * parts + a) * stride]. Zeros fill up the rows and columns to fours. */
typedef struct {
    Four *lines;
    ptrdiff_t stride;
    int rows, columns, parts;
} Dense;

/* The free `room`, which is handed out and taken back as a stack, and that for a product's right factor. If the whole
   matrix `is_symmetric`, so is each diagonal block, and half of it is computed. */
typedef struct {
    Four *room, *packed;
    int is_symmetric, is_unsafe;
} Work;

/* An odd stride spreads a row over the cache. */
static size_t dense_fours(int rows, int columns, int parts) {
    return (size_t)(fours(rows) | 1) * 4 * fours(columns) * parts;
}

static size_t packed_fours(int size) { return (size_t)4 * size * fours(size); }

static Dense zeros_at(Four *room, int rows, int columns, int parts) {
    memset(room, 0, dense_fours(rows, columns, parts) * sizeof(Four));
    return (Dense){room, fours(rows) | 1, rows, columns, parts};
}

static Dense zeros(Work *work, int rows, int columns, int parts) {
    Dense result = zeros_at(work->room, rows, columns, parts);
    work->room += dense_fours(rows, columns, parts);
    return result;
}

/* The real part of an entry. Its imaginary part lies `stride` fours further on. */
static inline double *entry(Dense m, int row, int column) {
    return (double *)(m.lines + column * m.parts * m.stride) + row;
}

/* `row` and `column` are multiples of four. */
static Dense part_of(Dense m, int row, int column, int rows, int columns) {
    return (Dense){(Four *)entry(m, row, column), m.stride, rows, columns, m.parts};
}

static VECTORISED void set_zero(Dense m) {
    for (int line = 0; line < m.columns * m.parts; line++)
        for (int v = 0; v < fours(m.rows); v++) m.lines[line * m.stride + v] = (Four){0};
}

/* `to` becomes the transpose of `from`. If they are one matrix, its lower triangle is copied into the upper. */
static VECTORISED void transpose(Dense to, Dense from) {
    const int parts = from.parts, is_mirror = to.lines == from.lines;
    for (int t = 0; t < fours(from.columns); t++)
        for (int v = is_mirror ? t : 0; v < fours(from.rows); v++)
            for (int a = 0; a < parts; a++) {
                Four w[4];
                UNROLLED for (int c = 0; c < 4; c++) w[c] = from.lines[((4 * t + c) * parts + a) * from.stride + v];
                UNROLLED for (int c = 0; c < 4; c++) {
                    Four line = {w[0][c], w[1][c], w[2][c], w[3][c]};
                    if (is_mirror && v == t) line = masked(line, ~from_entry(c)) + masked(w[c], from_entry(c));
                    to.lines[((4 * v + c) * parts + a) * to.stride + t] = line;
                }
            }
}

/* The sum of the squares of the longest column. It is NaN if any entry is. */
static VECTORISED double longest_square(Dense m) {
    double longest = 0, all = 0;
    for (int j = 0; j < m.columns; j++) {
        Four sum = {0};
        for (const Four *line = m.lines + j * m.parts * m.stride; line < m.lines + (j + 1) * m.parts * m.stride;
             line += m.stride)
            for (int v = 0; v < fours(m.rows); v++) sum += line[v] * line[v];
        longest = MAX(longest, total(sum)), all += total(sum);
    }
    return longest + 0 * all;
}

enum { PLAIN = 0, TRANSPOSED = 1, LOWER = 2 };

/* The right factor as `Product` takes it. A tile is four real columns, or two complex ones. A complex left factor has
   two lines for each of its columns, and the second meets i times the entries. */
static VECTORISED void pack(Four *to, double factor, Dense right, int depth, int tiles, int left_parts, int how) {
    const ptrdiff_t apart = 4 * right.stride, line = right.parts * apart;
    const ptrdiff_t down = how & TRANSPOSED ? line : 1, across = how & TRANSPOSED ? 1 : line;
    for (int t = 0; t < tiles; t++) {
        const double *from = (const double *)right.lines + t * (4 / right.parts) * across;
        for (int d = 0; d < depth; d++, from += down) {
            if (right.parts == 1) {
                *to++ = factor * (Four){from[0], from[across], from[2 * across], from[3 * across]};
                continue;
            }
            Four w = *to++ = factor * (Four){from[0], from[apart], from[across], from[across + apart]};
            if (left_parts == 2) *to++ = (Four){w[1], w[0], w[3], w[2]} * (Four){-1, 1, -1, 1};
        }
    }
}

/* to += factor left right, where one of the two may be real. `how` may ask for the transpose of `right`, and may say
   that the result is symmetric. */
static VECTORISED void add_product(Work *work, Dense to, double factor, Dense left, Dense right, int how) {
    const int is_real = right.parts == 1, depth = left.columns * (is_real ? 1 : left.parts);
    const int tiles = fours(to.columns * right.parts), height = fours(to.rows), step = 1 + is_real;
    pack(work->packed, -factor, right, left.columns, tiles, left.parts, how);
    /* A strip of the left factor stays in the first-level cache while all the tiles pass. */
    for (int low = 0, high; low < height; low = high) {
        high = height - low <= 4 ? height : low + 3;
        for (int a = 0; a < step; a++)
            for (int t = 0; t < (how & LOWER ? MIN(tiles, high * right.parts) : tiles); t++) {
                Four *lines = to.lines + (4 * t * step + a) * to.stride;
                const double *packed = (const double *)(work->packed + (size_t)t * depth);
                Product p = {left.lines + a * left.stride, 1, step * left.stride, packed, depth, lines, lines,
                             step * to.stride};
                subtract_product(p, how & LOWER ? MAX(low, t / right.parts) : low, high);
            }
    }
    if (how & LOWER) transpose(to, to);
}

static void check_multipliers(Work *work, Dense m) {
    work->is_unsafe |= !(longest_square(m) < LARGEST_MULTIPLIER * LARGEST_MULTIPLIER);
}

/* Of a block with the inverse g, and the blocks U and L that lead on to the next: `ahead` is g U and `behind` is L g.
   The second is the first one's transpose in a symmetric matrix, and is then left out. */
typedef struct {
    Dense inverse, ahead, behind;
} Step;

/* Eliminate that block from the `next`. */
static Step step_forward(Work *work, Dense inverse, Dense upper, Dense lower, Dense next) {
    Step step = {inverse, zeros(work, inverse.rows, next.rows, 2), {0}};
    add_product(work, step.ahead, 1, inverse, upper, PLAIN);
    add_product(work, next, -1, lower, step.ahead, work->is_symmetric ? LOWER : PLAIN);
    check_multipliers(work, step.ahead);
    if (work->is_symmetric) return step;
    step.behind = zeros(work, next.rows, inverse.rows, 2);
    add_product(work, step.behind, 1, lower, inverse, PLAIN);
    check_multipliers(work, step.behind);
    return step;
}

/* From the whole inverse's `next` diagonal block to this one, which takes the place of g. The blocks between the two
   go into `upper` and `lower`. The last is left out if it has no lines. */
static void step_back(Work *work, Step step, Dense next, Dense upper, Dense lower) {
    set_zero(upper);
    add_product(work, upper, -1, step.ahead, next, PLAIN);
    if (work->is_symmetric) {
        add_product(work, step.inverse, -1, upper, step.ahead, TRANSPOSED | LOWER);
        if (lower.lines) transpose(lower, upper);
        return;
    }
    add_product(work, step.inverse, -1, upper, step.behind, PLAIN);
    if (!lower.lines) return;
    set_zero(lower);
    add_product(work, lower, -1, next, step.behind, PLAIN);
}

/* By Gauss and Jordan, for four rows at most. */
static VECTORISED void invert_smallest(Work *work, Dense m) {
    Four r[4], i[4], excess = {0};
    UNROLLED for (int c = 0; c < 4; c++) r[c] = m.lines[2 * c * m.stride], i[c] = m.lines[(2 * c + 1) * m.stride];
    UNROLLED for (int k = 0; k < 4; k++) {
        if (k >= m.rows) break;
        double square = r[k][k] * r[k][k] + i[k][k] * i[k][k], x = r[k][k] / square, y = -i[k][k] / square;
        Four real = r[k] * x - i[k] * y, imaginary = r[k] * y + i[k] * x;
        excess += masked(real * real + imaginary * imaginary, from_entry(k + 1));
        /* With these in the pivot's own row, one formula serves all the rows. */
        real[k] = -x, imaginary[k] = -y, r[k] = i[k] = (Four){0}, r[k][k] = 1;
        UNROLLED for (int c = 0; c < 4; c++) {
            double a = r[c][k], b = i[c][k];
            Mask others = ~from_entry(k) | from_entry(k + 1);
            r[c] = masked(r[c], others) - (real * a - imaginary * b);
            i[c] = masked(i[c], others) - (real * b + imaginary * a);
        }
    }
    work->is_unsafe |= !(total(excess) < LARGEST_MULTIPLIER * LARGEST_MULTIPLIER);
    UNROLLED for (int c = 0; c < 4; c++) m.lines[2 * c * m.stride] = r[c], m.lines[(2 * c + 1) * m.stride] = i[c];
}

/* In place, as a chain of two blocks. It borrows less room than twice the matrix takes. */
static void invert(Work *work, Dense m) {
    if (m.rows <= 4) {
        invert_smallest(work, m);
        return;
    }
    const int half = fours(m.rows) / 2 * 4, rest = m.rows - half;
    Dense first = part_of(m, 0, 0, half, half), last = part_of(m, half, half, rest, rest);
    Dense upper = part_of(m, 0, half, half, rest), lower = part_of(m, half, 0, rest, half);
    Four *room = work->room;
    invert(work, first);
    Step step = step_forward(work, first, upper, lower, last);
    invert(work, last);
    step_back(work, step, last, upper, lower);
    work->room = room;
}
