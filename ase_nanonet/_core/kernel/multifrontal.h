/* The multifrontal method: each front gathers its rows of the matrix and what its children have left, and eliminates.

   A node is a row, or with quaternions a Kramers pair. The nodes from `Tree.nodes` on are the leads' channels, which
   border the matrix and are never eliminated. */

/* Front f owns order[bounds[f]:bounds[f + 1]], and these couple to the later nodes
   borders[border_bounds[f]:border_bounds[f + 1]]. It takes the last `children[f]` blocks that wait. */
typedef struct {
    int nodes, fronts;
    const int *order, *bounds, *children, *border_bounds, *borders;
} Tree;

/* `factor` times a CSR matrix, whose `values` have one part or two. */
typedef struct {
    const int *pointers, *columns;
    const double *values;
    int parts;
    double factor;
} Sparse;

/* A dense block that is added in front number `home`. Its nodes come in the order of elimination. */
typedef struct {
    Block block;
    int home;
} Element;

/* The sum of the sparse `terms`, a real `diagonal` by node, and the `elements`. */
typedef struct {
    int parts, term_count, element_count, channels;
    const Sparse *terms;
    const double *diagonal;
    const Element *elements;
} Matrix;

typedef enum { DONE, TOO_MANY_DELAYS, OUT_OF_MEMORY } Outcome;

/* The `places` of the nodes in the front, or -1, and room for those of one block and for the ends of their runs. */
typedef struct {
    int *places, *targets, *run_ends;
} Places;

static VECTORISED void add_block(Block *front, const Block *block, Places p, int parts) {
    int size = block->size, runs = 0, *restrict targets = p.targets, *restrict run_ends = p.run_ends;
    for (int i = size - 1; i >= 0; i--) {
        targets[i] = p.places[block->nodes[i]];
        int goes_on = i + 1 < size && targets[i + 1] == targets[i] + 1;
        run_ends[i] = goes_on ? run_ends[i + 1] : i + 1;
        runs += !goes_on;
    }
    for (int j = 0; j < size; j++)
        for (int a = 0; a < parts; a++) {
            const double *restrict from = block->lines + (j * parts + a) * block->stride;
            double *restrict line = front->lines + (targets[j] * parts + a) * front->stride;
            if (6 * runs > size) { /* Such short runs gain nothing. */
                for (int i = j; i < size; i++) line[targets[i]] += from[i];
                continue;
            }
            for (int i = j; i < size;) {
                int end = run_ends[i], shift = targets[i] - i;
                for (; i + 4 <= end; i += 4) *(Four *)(line + shift + i) += *(const Four *)(from + i);
                for (; i < end; i++) line[shift + i] += from[i];
            }
        }
}

/* Row j of the front. Its entries with earlier nodes were added with those. */
INLINED void add_row(Block *front, int j, const Sparse *term, const int *places, int parts) {
    int pairs = parts == 4, row = front->nodes[j] << pairs, end = term->pointers[row + 1];
    ptrdiff_t stride = front->stride;
    double *line = front->lines + j * parts * stride, factor = term->factor;
    const double *values = term->values;
    const int *columns = term->columns;
    if (parts == 1) {
        for (int n = term->pointers[row], i; n < end; n++)
            if ((i = places[columns[n]]) >= j) line[i] += factor * values[n];
        return;
    }
    for (int n = term->pointers[row], i; n < end; n++)
        if ((i = places[columns[n] >> pairs]) >= j) {
            double *entry = line + 2 * (columns[n] & pairs) * stride + i;
            entry[0] += factor * values[(size_t)n * term->parts];
            if (term->parts == 2) entry[stride] += factor * values[2 * (size_t)n + 1];
        }
}

/* A copy in one piece of memory, which starts at its `lines`. Those are NULL if there is no room. */
static Block copied(const Block *block, int parts) {
    size_t size = block->size, entries = size * size * parts;
    Block copy = {malloc(entries * sizeof(double) + (size + 1) * sizeof(int)), size, NULL, size, block->delayed};
    if (!copy.lines) return copy;
    copy.nodes = memcpy(copy.lines + entries, block->nodes, size * sizeof(int));
    for (size_t j = 0, l = 0; j < size; j++)
        for (int a = 0; a < parts; a++, l++)
            memcpy(copy.lines + l * size + j, block->lines + l * block->stride + j, (size - j) * sizeof(double));
    return copy;
}

/* List the front's nodes: the delayed ones, its own, its border, and the channels. False if they exceed `room`. */
static int list_nodes(Block *front, const Tree *tree, int f, const Block *sources, int count, int room) {
    int own = tree->bounds[f + 1] - tree->bounds[f], border = tree->border_bounds[f + 1] - tree->border_bounds[f];
    int delayed = 0, low = INT_MAX, high = -1, *next = front->nodes;
    for (const Block *each = sources; each < sources + count; each++) {
        delayed += each->delayed;
        for (int i = each->size - 1; i >= 0 && each->nodes[i] >= tree->nodes; i--)
            low = MIN(low, each->nodes[i]), high = MAX(high, each->nodes[i]);
    }
    front->delayed = delayed, front->size = delayed + own + border + (high < 0 ? 0 : high + 1 - low);
    if (front->size > room) return 0;
    for (const Block *each = sources; each < sources + count; next += each++->delayed)
        memcpy(next, each->nodes, each->delayed * sizeof(int));
    memcpy(next, tree->order + tree->bounds[f], own * sizeof(int));
    memcpy(next + own, tree->borders + tree->border_bounds[f], border * sizeof(int));
    for (next += own + border; low <= high; low++) *next++ = low;
    return 1;
}

static VECTORISED void assemble(Block *front, int own, const Matrix *m, const Block *sources, int count, Places p) {
    int parts = m->parts;
    front->stride = 4 * (fours(front->size) | 1); /* An odd number of fours spreads the lines over the cache. */
    for (int t = 0; t < fours(front->size * parts); t++) {
        Four *lines = (Four *)front->lines + t * front->stride;
        for (int v = t >> parts / 2; v < fours(front->size); v++)
            UNROLLED for (int c = 0; c < 4; c++) lines[c * front->stride / 4 + v] = (Four){0};
    }
    for (int i = 0; i < front->size; i++) p.places[front->nodes[i]] = i;
    for (int j = front->delayed; j < front->delayed + own; j++) {
        front->lines[j * parts * front->stride + j] = m->diagonal[front->nodes[j]];
        for (int n = 0; n < m->term_count; n++) add_row(front, j, m->terms + n, p.places, parts);
    }
    for (int n = 0; n < count; n++) add_block(front, sources + n, p, parts);
    for (int i = 0; i < front->size; i++) p.places[front->nodes[i]] = -1;
}

/* Eliminate all nodes but the channels, and those that stay unsafe. `rest` is a copy of what is left on these.
   No front may have over `room` nodes. */
static Outcome factorise(const Tree *tree, const Matrix *m, Elimination *e, int room, Block *rest) {
    const int parts = m->parts;
    const size_t height = fours(room) + 1, front_fours = height * 4 * height * parts;
    const size_t all_fours = 2 * front_fours + height * ((1 + parts) * SPAN + 4), nodes = tree->nodes + m->channels;
    char *memory = malloc((all_fours + 2) * sizeof(Four));
    int *indices = malloc((nodes + 4 * (size_t)room) * sizeof(int)), count = 0, is_top_in_place = 0;
    Block *waiting = malloc((tree->fronts + m->element_count + 1) * sizeof(Block));
    Outcome outcome = memory && indices && waiting ? DONE : OUT_OF_MEMORY;
    if (outcome == DONE) {
        Four *aligned = (Four *)(memory + (-(size_t)memory & 63));
        e->left = aligned + 2 * front_fours, e->right = e->left + height * SPAN;
        e->current = e->right + height * parts * SPAN;
        Places places = {memset(indices, -1, nodes * sizeof(int)), indices + nodes, indices + nodes + room};
        for (int f = 0; f < tree->fronts && outcome == DONE; f++) {
            /* Two fronts take turns, so that what one leaves need not be copied for the next. */
            Block front = {(double *)(aligned + f % 2 * front_fours), 0, indices + nodes + (2 + f % 2) * room, 0, 0};
            int own = tree->bounds[f + 1] - tree->bounds[f], first = count - tree->children[f], end = count;
            for (const Element *each = m->elements; each < m->elements + m->element_count; each++)
                if (each->home == f) waiting[end++] = each->block;
            if (!list_nodes(&front, tree, f, waiting + first, end - first, room)) {
                outcome = TOO_MANY_DELAYS;
                break;
            }
            assemble(&front, own, m, waiting + first, end - first, places);
            for (int n = first; n < count - is_top_in_place; n++) free(waiting[n].lines);

            int done = eliminate(e, &front, front.delayed + own, parts);
            Block left = {front.lines + done * (parts * front.stride + 1), front.stride, front.nodes + done,
                          front.size - done, front.delayed + own - done};
            is_top_in_place = f + 1 < tree->fronts && tree->children[f + 1];
            waiting[first] = is_top_in_place ? left : copied(&left, parts);
            count = first + 1;
            if (!waiting[first].lines || e->out_of_memory) outcome = OUT_OF_MEMORY;
        }
    }
    if (outcome == DONE) *rest = waiting[--count];
    for (int n = 0; n < count - is_top_in_place; n++) free(waiting[n].lines);
    free(memory), free(indices), free(waiting);
    return outcome;
}
