/* Back substitution: the states on the eliminated nodes, from those on the nodes that were left. */

/* A pivot's states, from what each of its `parts` real lines has summed. Those sums are `stride` numbers apart. */
INLINED void combine(double *restrict states, const double *restrict sums, ptrdiff_t stride, int width, int parts) {
    const double *r = sums, *i = sums + stride, *j = sums + 2 * stride, *k = sums + 3 * stride;
    if (parts == 1) memcpy(states, r, width * sizeof(double));
    for (int n = 0; parts == 2 && n < width; n += 2) states[n] = r[n] - i[n + 1], states[n + 1] = r[n + 1] + i[n];
    for (int up = 0, down = width / 2; parts == 4 && down < width; up += 2, down += 2) {
        states[up] = r[up] - i[up + 1] + j[down] - k[down + 1];
        states[up + 1] = r[up + 1] + i[up] + j[down + 1] + k[down];
        states[down] = r[down] + i[down + 1] - j[up] - k[up + 1];
        states[down + 1] = r[down + 1] - i[down] - j[up + 1] + k[up];
    }
}

/* Each node has `width` real numbers in `states`: one complex row, or the two of a Kramers pair. */
static VECTORISED Outcome substitute(const Panel *panel, double *states, int width, int parts) {
    const ptrdiff_t stride = fours(width);
    size_t most = 0;
    for (const Panel *each = panel; each; each = each->earlier) most = MAX(most, (size_t)each->size);
    Four *zeros = calloc((most + 8) * stride + 1, sizeof(Four));
    if (!zeros) return OUT_OF_MEMORY;
    Four *sums = zeros + 4 * stride, *known = sums + 4 * stride;
    for (; panel; panel = panel->earlier) {
        for (int i = panel->pivots; i < panel->size; i++)
            memcpy(known + i * stride, states + (size_t)panel->nodes[i] * width, width * sizeof(double));
        for (int t = fours(panel->pivots * parts) - 1; t >= 0; t--) {
            int first = 4 * t / parts, end = MIN(panel->pivots, first + 4 / parts);
            const Four *multipliers = panel->multipliers + (size_t)t * panel->size;
            const double *right = (const double *)(multipliers + end);
            Product p = {known + end * stride, 1, stride, right, panel->size - end, zeros, sums, stride};
            subtract_product(p, 0, stride);
            for (int k = end - 1; k >= first; k--) {
                int line = (k - first) * parts;
                Four *own = known + k * stride;
                combine((double *)own, (double *)(sums + line * stride), 4 * stride, width, parts);
                memcpy(states + (size_t)panel->nodes[k] * width, own, width * sizeof(double));
                for (int c = 0; c < line; c++)
                    for (int v = 0; v < stride; v++) sums[c * stride + v] -= own[v] * multipliers[k][c];
            }
        }
    }
    free(zeros);
    return DONE;
}
