/* R^H P^-1 R for one dense Hermitian P, with the eliminations of front.h. */

#define PAIRED 1e-9        /* of the largest entry; a smaller departure from Kramers's form is rounding */
#define FIRST_LIMIT 4.0    /* on a pivot's term, in units of a typical row's norm; so the best pivots go first */
#define LIMIT_GROWTH 4.0   /* from one pass over the refused pivots to the next */
#define MOST_PASSES 8      /* A pivot that is refused in all of these is better left to LAPACK's 2 x 2 blocks. */

/* The `own` rows [P, R], each of `size` entries, which are real or complex. Only P's upper triangle is read. */
typedef struct {
    const double *numbers;
    size_t own, size, parts;
} Rows;

static int has_pairs(Rows rows) {
    double largest = 0, departure = 0;
    if (rows.parts == 1 || rows.own % 2 || rows.size % 2) return 0;
    for (size_t j = 0; j < rows.own; j += 2) {
        const double *even = rows.numbers + 2 * j * rows.size, *odd = even + 2 * rows.size;
        for (size_t n = 2 * j; n < 2 * rows.size; n += 4) {
            double off = fabs(even[n] - odd[n + 2]);
            if (n == 2 * j) off += fabs(even[n + 2]) + fabs(even[n + 3]);
            else off += fabs(even[n + 1] + odd[n + 3]) + fabs(even[n + 2] + odd[n]) + fabs(even[n + 3] - odd[n + 1]);
            largest = MAX(largest, fabs(even[n])), departure = MAX(departure, off);
        }
    }
    return departure <= PAIRED * largest;
}

/* It returns a typical row's norm. The two rows of a pair are averaged, which cancels their rounding to first order. */
static double load_rows(Block *front, Rows rows, int parts) {
    size_t stride = front->stride, own = parts == 4 ? rows.own / 2 : rows.own;
    double logarithms = 0;
    for (size_t j = 0; j < own; j++) {
        double *line = front->lines + j * parts * stride, squares = 0;
        const double *even = rows.numbers + j * parts * rows.size, *odd = even + 2 * rows.size;
        for (size_t i = j, n = j * parts; i < (size_t)front->size; i++, n += parts) {
            if (parts == 4) {
                line[i] = (even[n] + odd[n + 2]) / 2, line[stride + i] = (even[n + 1] - odd[n + 3]) / 2;
                line[2 * stride + i] = (even[n + 2] - odd[n]) / 2;
                line[3 * stride + i] = (even[n + 3] + odd[n + 1]) / 2;
            } else {
                line[i] = even[n];
                if (parts == 2) line[stride + i] = even[n + 1];
            }
        }
        for (int a = 0; a < parts; a++)
            for (size_t i = j + (a > 0); i < (size_t)front->size; i++)
                squares += line[a * stride + i] * line[a * stride + i];
        logarithms += log(squares + 1e-30);
    }
    return exp(logarithms / (2 * own));
}

/* Minus the block, as a whole matrix of real or complex entries. */
static void store_whole(const Block *block, double *result, int parts) {
    size_t size = block->size, stride = block->stride, width = size * parts;
    for (size_t top = 0; top < size; top += 8) /* Eight rows at a time keep the mirrored writes in the cache. */
        for (size_t i = top; i < size; i++)
            for (size_t j = top; j < MIN(top + 8, i + 1); j++) {
                const double *entry = block->lines + j * parts * stride + i;
                double r = -entry[0], x = parts > 1 && i > j ? -entry[stride] : 0;
                if (parts == 1) {
                    result[j * size + i] = result[i * size + j] = r;
                } else if (parts == 2) {
                    double *upper = result + j * width + 2 * i, *lower = result + i * width + 2 * j;
                    upper[0] = lower[0] = r, upper[1] = x, lower[1] = -x;
                } else {
                    double y = i > j ? -entry[2 * stride] : 0, z = i > j ? -entry[3 * stride] : 0;
                    double *upper = result + 2 * j * width + 4 * i, *lower = result + 2 * i * width + 4 * j;
                    *(Four *)upper = (Four){r, x, y, z}, *(Four *)(upper + width) = (Four){-y, z, r, -x};
                    *(Four *)lower = (Four){r, -x, -y, -z}, *(Four *)(lower + width) = (Four){y, -z, r, x};
                }
            }
}

static Outcome dense_product(Rows rows, double *result) {
    int parts = has_pairs(rows) ? 4 : rows.parts, own = rows.own >> (parts == 4), size = rows.size >> (parts == 4);
    size_t height = fours(size) | 1, front_fours = height * 4 * height * parts;
    char *memory = malloc((front_fours + factor_fours(height, parts) + 2) * sizeof(Four) + size * sizeof(int));
    if (!memory) return OUT_OF_MEMORY;
    Four *aligned = (Four *)(memory + (-(size_t)memory & 63));
    int *nodes = (int *)(aligned + front_fours + factor_fours(height, parts));
    Block front = {(double *)aligned, 4 * height, nodes, size, 0};
    Elimination e = {0};
    place_factors(&e, aligned + front_fours, height, parts);
    clear(&front, parts);
    memset(front.nodes, 0, size * sizeof(int));
    e.largest_term = FIRST_LIMIT * load_rows(&front, rows, parts);
    int done = 0;
    for (int pass = 0; pass < MOST_PASSES && done < own; pass++, e.largest_term *= LIMIT_GROWTH)
        done = eliminate(&e, &front, done, own, parts);
    Block rest = after(&front, done, parts);
    if (done == own) store_whole(&rest, result, parts);
    free(memory);
    return done == own ? DONE : TOO_MANY_DELAYS;
}
