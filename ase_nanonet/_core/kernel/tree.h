/* The fronts that an order of elimination gives, from the pattern of the matrix alone. */

/* The neighbours of node n are columns[pointers[n]:pointers[n + 1]]. */
typedef struct {
    const int *pointers, *columns;
} Pattern;

static int by_value(const void *a, const void *b) { return *(const int *)a - *(const int *)b; }

/* Fill in `children` and `border_bounds`, as in `Tree`, and return the borders, or NULL if there is no room for them.

   The dense elements add the `extra_nodes` to the fronts `extra_fronts`, which rise. */
static int *find_borders(const Tree *tree, Pattern pattern, const int *extra_fronts, const int *extra_nodes, int extras,
                         int *children, int *border_bounds) {
    size_t nodes = tree->nodes, capacity = 2 * nodes + 1, used = 0;
    int *places = malloc((2 * nodes + tree->fronts) * sizeof(int)), *borders = malloc(capacity * sizeof(int));
    if (!places || !borders) goto no_room;
    int *seen_by = places + nodes, *waiting = seen_by + nodes, count = 0, extra = 0;
    for (size_t n = 0; n < nodes; n++) places[tree->order[n]] = n, seen_by[n] = -1;
    border_bounds[0] = 0;
    for (int f = 0; f < tree->fronts; f++) {
        if (used + nodes > capacity) {
            int *larger = used + nodes < INT_MAX ? realloc(borders, (capacity *= 2) * sizeof(int)) : NULL;
            if (!larger) goto no_room;
            borders = larger;
        }
        /* It takes the earliest block that it must, and all after it. A block with no border goes to the next front. */
        int end = tree->bounds[f + 1], first = 0;
        for (; first < count; first++) {
            int start = border_bounds[waiting[first]];
            if (start == border_bounds[waiting[first] + 1] || borders[start] < end) break;
        }
#define MEET(place) \
    if ((place) >= end && seen_by[place] != f) seen_by[borders[used++] = (place)] = f
        for (int child = first; child < count; child++)
            for (int n = border_bounds[waiting[child]]; n < border_bounds[waiting[child] + 1]; n++) MEET(borders[n]);
        for (const int *node = tree->order + tree->bounds[f]; node < tree->order + end; node++)
            for (int n = pattern.pointers[*node]; n < pattern.pointers[*node + 1]; n++)
                MEET(places[pattern.columns[n]]);
        for (; extra < extras && extra_fronts[extra] == f; extra++) MEET(places[extra_nodes[extra]]);
#undef MEET
        qsort(borders + border_bounds[f], used - border_bounds[f], sizeof(int), by_value);
        border_bounds[f + 1] = used, children[f] = count - first;
        waiting[first] = f, count = first + 1;
    }
    for (size_t n = 0; n < used; n++) borders[n] = tree->order[borders[n]];
    free(places);
    return borders;
no_room:
    free(places), free(borders);
    return NULL;
}
