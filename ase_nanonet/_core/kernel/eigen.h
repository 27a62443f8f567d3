/* Linear systems and eigenvectors of small complex matrices, on which LAPACK spends most of its time in calls.

   The methods are those of Golub and Van Loan, Matrix Computations, 4th edition, chapters 3 and 7. */

#include <float.h>

#define MOST_ROWS 48
#define STEPS_PER_VALUE 30 /* of the QR iteration, which takes two or three */

typedef double Complex __attribute__((vector_size(16), aligned(8), may_alias));
/* A matrix is an array of these. The spare entries spread a row over the cache. */
typedef Complex Column[MOST_ROWS + 2];

INLINED Complex times(Complex a, Complex b) { return a * b[0] + (Complex){a[1], a[0]} * (Complex){-b[1], b[1]}; }
INLINED Complex conjugate(Complex a) { return a * (Complex){1, -1}; }
INLINED double squared(Complex a) { return a[0] * a[0] + a[1] * a[1]; }
INLINED Complex reciprocal(Complex a) { return conjugate(a) / squared(a); }

/* Two entries at once. */
INLINED Four both_times(Four a, Complex b) {
    return a * b[0] + (Four){a[1], a[0], a[3], a[2]} * (Four){-b[1], b[1], -b[1], b[1]};
}

INLINED Complex square_root(Complex a) {
    double larger = sqrt((sqrt(squared(a)) + fabs(a[0])) / 2), smaller = larger ? a[1] / (2 * larger) : 0;
    return a[0] < 0 ? (Complex){smaller, larger} : (Complex){larger, smaller};
}

INLINED void add_multiple(Complex *to, Complex factor, const Complex *from, int count) {
    int i = 0;
    for (; i + 1 < count; i += 2) *(Four *)(to + i) += both_times(*(const Four *)(from + i), factor);
    if (i < count) to[i] += times(from[i], factor);
}

/* The largest absolute entry; NaN if there is one. */
static VECTORISED double largest_entry(Column *m, int size) {
    double largest = 0, all = 0;
    for (int j = 0; j < size; j++)
        for (int i = 0; i < size; i++) largest = MAX(largest, squared(m[j][i])), all += squared(m[j][i]);
    return sqrt(largest) + 0 * all;
}

/* `b` becomes b a^-1, and `a` is overwritten. */
static VECTORISED void divide_from_right(Column *a, Column *b, int size) {
    for (int k = 0; k < size; k++) {
        int best = k;
        for (int j = k + 1; j < size; j++) best = squared(a[j][k]) > squared(a[best][k]) ? j : best;
        const Complex inverse = reciprocal(a[best][k]);
        for (int i = 0; i < size; i++) {
            Complex of_a = a[best][i], of_b = b[best][i];
            a[best][i] = a[k][i], a[k][i] = times(of_a, inverse);
            b[best][i] = b[k][i], b[k][i] = times(of_b, inverse);
        }
        for (int j = k + 1; j < size; j++) {
            add_multiple(b[j], -a[j][k], b[k], size);
            add_multiple(a[j] + k + 1, -a[j][k], a[k] + k + 1, size - k - 1);
        }
    }
    for (int k = size - 1; k > 0; k--)
        for (int j = 0; j < k; j++) add_multiple(b[j], -a[j][k], b[k], size);
}

/* The rows (x, y) become (c x + s y, c y - conj(s) x). */
typedef struct {
    double c;
    Complex s;
} Rotation;

/* That which turns y into zero. */
INLINED Rotation rotation_for(Complex x, Complex y) {
    const double first = squared(x), second = squared(y);
    if (second < 1e-100) return (Rotation){1, {0}};
    if (first < 1e-150) return (Rotation){0, conjugate(y) / sqrt(second)};
    const double scale = 1 / sqrt(first * (first + second));
    return (Rotation){first * scale, times(x, conjugate(y)) * scale};
}

INLINED void rotate_columns(Complex *x, Complex *y, Rotation r, int count) {
    for (int i = 0; i < count; i += 2) {
        Four one = *(Four *)(x + i), other = *(Four *)(y + i);
        *(Four *)(x + i) = r.c * one + both_times(other, conjugate(r.s));
        *(Four *)(y + i) = r.c * other - both_times(one, r.s);
    }
}

/* Change the basis in rows k and k + 1. Those of `m` are zero before column `first`, and its two columns from row
   `end` on. `size` is even. */
INLINED void rotate(Column *m, Column *basis, int size, int k, Rotation r, int first, int end) {
    for (int j = first; j < size; j++) {
        Four both = *(Four *)(m[j] + k);
        *(Four *)(m[j] + k) = r.c * both + (Four){both[2], both[3], both[0], both[1]} * (Four){1, 1, -1, -1} * r.s[0] +
                              (Four){both[3], both[2], both[1], both[0]} * (Four){-1, 1, -1, 1} * r.s[1];
    }
    rotate_columns(m[k], m[k + 1], r, end);
    rotate_columns(basis[k], basis[k + 1], r, size);
}

/* The eigenvalue of the 2 x 2 block that ends in row k, which is nearer to its last entry. */
INLINED Complex wilkinsons_shift(Column *m, int k) {
    const Complex half = (m[k - 1][k - 1] - m[k][k]) / 2, product = times(m[k][k - 1], m[k - 1][k]);
    const Complex root = square_root(times(half, half) + product);
    const Complex larger = squared(half + root) > squared(half - root) ? half + root : half - root;
    if (squared(larger) < 1e-150) return m[k][k];
    return m[k][k] - times(product, reciprocal(larger));
}

/* Make `m` upper triangular in an orthonormal `basis`. False if that does not converge. */
static VECTORISED int schur_form(Column *m, Column *basis, int size, double negligible) {
    for (int j = 0; j < size; j++)
        for (int i = 0; i < size; i++) basis[j][i] = (Complex){i == j, 0};
    for (int j = 0; j < size - 2; j++)
        for (int k = size - 2; k > j; k--) {
            rotate(m, basis, size, k, rotation_for(m[j][k], m[j][k + 1]), j, size);
            m[j][k + 1] = (Complex){0};
        }
    for (int last = size - 1, steps = 0; last > 0;) {
        int first = last;
        while (first && squared(m[first - 1][first]) > negligible * negligible) first--;
        if (first) m[first - 1][first] = (Complex){0};
        if (first == last) {
            last--, steps = 0;
            continue;
        }
        if (++steps > STEPS_PER_VALUE) return 0;
        /* Now and then another shift breaks a cycle. */
        const Complex shift = wilkinsons_shift(m, last) + 0.75 * (steps % 10 == 0) * m[last - 1][last];
        Rotation r = rotation_for(m[first][first] - shift, m[first][first + 1]);
        for (int k = first; k < last; k++) {
            if (k > first) r = rotation_for(m[k - 1][k], m[k - 1][k + 1]);
            rotate(m, basis, size, k, r, MAX(first, k - 1), MIN(k + 3, last + 1));
            if (k > first) m[k - 1][k + 1] = (Complex){0};
        }
    }
    return 1;
}

/* The eigenvalues are left on the diagonal of `m`, and the `vectors` have unit length. False if there are none. */
static VECTORISED int diagonalise(Column *m, Column *vectors, int size) {
    const double negligible = DBL_EPSILON * largest_entry(m, size);
    if (!schur_form(m, vectors, size, negligible)) return 0;
    for (int k = size - 1; k >= 0; k--) {
        Complex *mixture = m[k];
        for (int j = k - 1; j >= 0; j--) {
            const Complex gap = m[k][k] - m[j][j], least = {negligible, 0};
            mixture[j] = times(mixture[j], reciprocal(squared(gap) > squared(least) ? gap : least));
            add_multiple(mixture, mixture[j], m[j], j);
            add_multiple(vectors[k], mixture[j], vectors[j], size);
        }
        double square = 0;
        for (int i = 0; i < size; i++) square += squared(vectors[k][i]);
        for (int i = 0; i < size; i++) vectors[k][i] *= 1 / sqrt(square);
    }
    return 1;
}
