/* A small lead's self-energies at a real energy, by the method and the checks of transport/_leads/eigenvectors.py. */

/* That file gives their values and their reasons. */
typedef struct {
    double shift, largest_inverse, on_circle, apart, largest_coefficient, error, clearly_open;
} Limits;

/* Sigma = force amplitude^-1, as its Hermitian part and then V with Gamma = V V^H, each row by row in a square.
   False unless Gamma is positive and has just so many channels. Both matrices are overwritten. */
static VECTORISED int split_self_energy(Column *amplitude, Column *force, int rank, int channels, int is_real,
                                        Limits limits, Complex *result) {
    Column *inverse = amplitude + rank, *sigma = force + rank, *gamma = amplitude;
    for (int j = 0; j < rank; j++)
        for (int i = 0; i < rank; i++) inverse[j][i] = (Complex){i == j, 0}, sigma[j][i] = (Complex){0};
    divide_from_right(amplitude, inverse, rank);
    if (!(largest_entry(inverse, rank) < limits.largest_coefficient)) return 0;
    for (int j = 0; j < rank; j++)
        for (int k = 0; k < rank; k++) add_multiple(sigma[j], inverse[j][k], force[k], rank);
    const double allowed = limits.error * MAX(1, largest_entry(sigma, rank));
    const Complex kept = {1, !is_real};
    for (int j = 0; j < rank; j++)
        for (int i = 0; i < rank; i++) {
            result[i * rank + j] = kept * (sigma[j][i] + conjugate(sigma[i][j])) / 2;
            gamma[j][i] = kept * times(sigma[j][i] - conjugate(sigma[i][j]), (Complex){0, 1});
        }
    for (int j = 0; j < rank; j++)
        for (int i = 0; i < rank; i++) sigma[j][i] -= result[i * rank + j];
    /* Cholesky's factor, from the largest entries on. What is left of Sigma in the end is its error. */
    for (int n = 0; n < channels; n++) {
        int best = 0;
        for (int j = 1; j < rank; j++) best = gamma[j][j][0] > gamma[best][best][0] ? j : best;
        if (!(gamma[best][best][0] > limits.clearly_open * allowed)) return 0;
        Complex *column = force[n];
        const double scale = 1 / sqrt(gamma[best][best][0]);
        for (int i = 0; i < rank; i++) result[(rank + i) * rank + n] = column[i] = gamma[best][i] * scale;
        for (int j = 0; j < rank; j++) {
            add_multiple(gamma[j], -conjugate(column[j]), column, rank);
            add_multiple(sigma[j], times(conjugate(column[j]), (Complex){0, 0.5}), column, rank);
        }
    }
    return largest_entry(sigma, rank) < allowed;
}

/* The `pencil` holds A and B row by row, and the `result` gets the lead's self-energy and its mirror image's.
   It returns the number of open channels, or -1 if in any doubt. `room` holds three matrices. */
static VECTORISED int solve_lead(const Complex *pencil, int rank, int is_real, Limits limits, Column *room,
                                 Complex *result) {
    const int size = 2 * rank;
    Column *shifted = room, *transposed = room + MOST_ROWS, *vectors = room + 2 * MOST_ROWS, *inverted = shifted;
    for (int j = 0; j < size; j++)
        for (int i = 0; i < size; i++) {
            transposed[j][i] = pencil[(size + j) * size + i];
            shifted[j][i] = pencil[j * size + i] - limits.shift * transposed[j][i];
        }
    divide_from_right(shifted, transposed, size);
    if (!(largest_entry(transposed, size) < limits.largest_inverse)) return -1;
    for (int j = 0; j < size; j++)
        for (int i = 0; i < size; i++) inverted[j][i] = transposed[i][j];
    if (!diagonalise(inverted, vectors, size)) return -1;

    Complex factors[MOST_ROWS];
    int order[2][MOST_ROWS], counts[2] = {0}, waves[2] = {0}; /* those that go out, and those that come in */
    for (int k = 0; k < size; k++) {
        double flux = 0;
        for (int i = 0; i < rank; i++) flux -= times(conjugate(vectors[k][i]), vectors[k][rank + i])[1];
        factors[k] = squared(inverted[k][k]) > 1e-200 ? reciprocal(inverted[k][k]) : (Complex){1e100, 0};
        factors[k][0] += limits.shift;
        const int is_wave = fabs(sqrt(squared(factors[k])) - 1) < limits.on_circle;
        const int side = !(is_wave ? flux > 0 : squared(factors[k]) < 1);
        order[side][counts[side]++] = k, waves[side] += is_wave;
    }
    if (counts[0] != rank || waves[0] != waves[1]) return -1;
    for (int j = 0; j < rank; j++)
        for (int i = 0; i < rank; i++)
            if (!(squared(factors[order[0][j]] - factors[order[1][i]]) >= limits.apart * limits.apart)) return -1;
    for (int side = 0; side < 2; side++, result += 2 * rank * rank) {
        Column *amplitude = room, *force = room + MOST_ROWS;
        for (int j = 0; j < rank; j++) {
            memcpy(amplitude[j], vectors[order[side][j]] + side * rank, rank * sizeof(Complex));
            memcpy(force[j], vectors[order[side][j]] + !side * rank, rank * sizeof(Complex));
        }
        if (!split_self_energy(amplitude, force, rank, waves[0], is_real, limits, result)) return -1;
    }
    return waves[0];
}
