/* The order of nested dissection: a piece is halved by a plane, and the nodes along the cut come after both halves. */

#define SHORTEST_EXTENT 0.45 /* of a piece's longest; a cut across a shorter one is hardly ever the thinnest */
#define MOST_CUTS 100        /* within one another; halving never gets so far, and this bounds the recursion */

enum { OUTSIDE, LOW, HIGH, ON_FACE = 4 };

typedef struct {
    Pattern pattern;
    const double *coordinates; /* of each node along each of the `directions` */
    int directions, leaf;      /* A piece with no more nodes than `leaf` is not cut. */
    char *sides;               /* of each node, and OUTSIDE between uses */
    double *values;            /* room for a number a node */
    int *sizes, pieces;        /* the result so far */
} Dissection;

/* It reorders the values. */
static double median(double *values, int count) {
    int middle = (count - 1) / 2;
    for (int low = 0, high = count - 1; low < high;) {
        double pivot = values[middle], held;
        int i = low, j = high;
        while (i <= j) {
            while (values[i] < pivot) i++;
            while (values[j] > pivot) j--;
            if (i <= j) held = values[i], values[i++] = values[j], values[j--] = held;
        }
        if (j < middle) low = i;
        if (middle < i) high = j;
    }
    return values[middle];
}

static double extent(const Dissection *d, const int *nodes, int count, int direction) {
    double least = INFINITY, most = -INFINITY;
    for (int n = 0; n < count; n++) {
        double x = d->coordinates[(size_t)nodes[n] * d->directions + direction];
        least = MIN(least, x), most = MAX(most, x);
    }
    return most - least;
}

/* Mark the sides and their faces. `cut` is the mark of the smaller face, and the result is its cost. */
static double halve(Dissection *d, const int *nodes, int count, int direction, int *cut) {
    const double *along = d->coordinates + direction;
    int below = 0, above = 0, faces[3] = {0};
    for (int n = 0; n < count; n++) d->values[n] = along[(size_t)nodes[n] * d->directions];
    double middle = median(d->values, count);
    for (int n = 0; n < count; n++) below += d->values[n] < middle, above += d->values[n] > middle;
    for (int n = 0; n < count; n++) {
        double x = along[(size_t)nodes[n] * d->directions];
        d->sides[nodes[n]] = x < middle || (x == middle && below < above) ? LOW : HIGH;
    }
    for (const int *node = nodes; node < nodes + count; node++) {
        if (d->sides[*node] != LOW) continue;
        for (int n = d->pattern.pointers[*node]; n < d->pattern.pointers[*node + 1]; n++)
            if (d->sides[d->pattern.columns[n]] & HIGH)
                d->sides[d->pattern.columns[n]] = HIGH | ON_FACE, d->sides[*node] = LOW | ON_FACE;
    }
    for (int n = 0; n < count; n++) faces[d->sides[nodes[n]] & ~ON_FACE] += d->sides[nodes[n]] >= ON_FACE;
    *cut = (faces[LOW] <= faces[HIGH] ? LOW : HIGH) | ON_FACE;
    double smaller = MAX(below, above);
    return (MIN(faces[LOW], faces[HIGH]) + 1) / (smaller * (count - smaller));
}

/* Reorder the nodes in place, and append the sizes of their pieces. Within a piece they keep their order. */
static void dissect(Dissection *d, int *nodes, int count, int depth) {
    if (!count) return;
    int best = -1, last = -1, cut = 0;
    if (count > d->leaf && depth < MOST_CUTS) {
        double longest = 0, least = INFINITY, extents[d->directions];
        for (int n = 0; n < d->directions; n++)
            extents[n] = extent(d, nodes, count, n), longest = MAX(longest, extents[n]);
        for (int n = 0; n < d->directions; n++)
            if (extents[n] > SHORTEST_EXTENT * longest) {
                double cost = halve(d, nodes, count, last = n, &cut);
                if (cost < least) least = cost, best = n;
            }
    }
    if (best < 0) {
        d->sizes[d->pieces++] = count;
        return;
    }
    if (best != last) halve(d, nodes, count, best, &cut);
    int *sorted = (int *)d->values, ends[3], done = 0;
    for (int group = 0; group < 3; ends[group++] = done)
        for (int n = 0; n < count; n++) {
            int side = d->sides[nodes[n]];
            if ((side == cut ? 2 : side & HIGH ? 1 : 0) == group) sorted[done++] = nodes[n];
        }
    for (int n = 0; n < count; n++) d->sides[nodes[n] = sorted[n]] = OUTSIDE;
    dissect(d, nodes, ends[0], depth + 1);
    dissect(d, nodes + ends[0], ends[1] - ends[0], depth + 1);
    if (count > ends[1]) d->sizes[d->pieces++] = count - ends[1];
}
