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

/* A dense block that is added in front number `home`. Its nodes come in the order of elimination, and its lines have
   four spare numbers before them and after them. */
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

typedef enum { DONE, TOO_MANY_DELAYS, UNSAFE, OUT_OF_MEMORY } Outcome;

/* The entries of a block's line from `source` on go into four number `target` of the front's, as far as `mask` says. */
typedef struct {
    Mask mask;
    int source, target;
} Move;

/* The `places` of the nodes in the front, and -1 to -4 for the others. The rest is room to work in: for the moves of
   one block, the first move that each of its rows needs, and one line that nothing reads. */
typedef struct {
    int *places, *first_moves;
    Move *moves;
    Four *discarded;
} Scratch;

/* It reads up to three numbers beyond either end of the block, and may write anything above the front's diagonal. */
static VECTORISED void add_block(Block *front, const Block *block, Scratch s, int parts) {
    int count = 0, shift = parts / 2, lines = block->size * parts;
    for (int i = 0, last = -2, start = 0; i < block->size; i++) {
        int place = s.places[block->nodes[i]], entry = place & 3, is_new = (place != last + 1) | !entry;
        count += is_new, start = is_new ? entry : start, last = place;
        s.moves[count - 1] = (Move){from_entry(start) & ~from_entry(entry + 1), i - entry, place >> 2};
        s.first_moves[i] = count - 1;
    }
    for (int l = 0; l < lines; l += 4) {
        const double *from[4];
        Four *to[4];
        UNROLLED for (int c = 0; c < 4; c++) {
            int line = MIN(l + c, lines - 1);
            int target = s.places[block->nodes[line >> shift]] * parts + (c & (parts - 1));
            from[c] = block->lines + line * block->stride;
            to[c] = l + c < lines ? (Four *)(front->lines + target * front->stride) : s.discarded;
        }
        for (const Move *move = s.moves + s.first_moves[l >> shift]; move < s.moves + count; move++) {
            Move m = *move;
            UNROLLED for (int c = 0; c < 4; c++) to[c][m.target] += masked(*(const Four *)(from[c] + m.source), m.mask);
        }
    }
}

/* Row j of the front. Its entries with earlier nodes were added with those. Here they fall above the diagonal, or into
   the spare four before the line, which is faster than to test for them. */
INLINED void add_row(Block *front, int j, const Sparse *term, const int *places, int parts) {
    int pairs = parts == 4, row = front->nodes[j] << pairs, end = term->pointers[row + 1];
    ptrdiff_t stride = front->stride;
    double *line = front->lines + j * parts * stride, factor = term->factor;
    const double *values = term->values;
    const int *columns = term->columns;
    if (term->parts == 1 && !pairs) {
        for (int n = term->pointers[row]; n < end; n++) line[places[columns[n]]] += factor * values[n];
        return;
    }
    for (int n = term->pointers[row]; n < end; n++) {
        double *entry = line + 2 * (columns[n] & pairs) * stride + places[columns[n] >> pairs];
        entry[0] += factor * values[(size_t)n * term->parts];
        if (term->parts == 2) entry[stride] += factor * values[2 * (size_t)n + 1];
    }
}

/* A copy with room for `add_block` to read beyond it, in one piece of memory. Its `nodes` are NULL if there is none. */
static VECTORISED Block copied(const Block *block, int parts) {
    size_t size = block->size, height = fours(size), head = height + 1;
    Four *memory = malloc((head + size * parts * height + 1) * sizeof(Four));
    Block copy = {memory ? (double *)(memory + head) : NULL, 4 * height, (int *)memory, size, block->delayed};
    if (!memory) return copy;
    memcpy(copy.nodes, block->nodes, size * sizeof(int));
    for (size_t l = 0, shift = parts / 2; l < size * parts; l++)
        for (size_t v = (l >> shift) / 4; v < height; v++)
            memory[head + l * height + v] = ((const Four *)(block->lines + l * block->stride))[v];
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

static VECTORISED void assemble(Block *front, int own, const Matrix *m, const Block *sources, int count, Scratch s) {
    int parts = m->parts;
    /* A line has a spare four, and an odd number in all, which spreads the lines over the cache. */
    front->stride = 4 * ((fours(front->size) + 1) | 1);
    clear(front, parts);
    for (int i = 0; i < front->size; i++) s.places[front->nodes[i]] = i;
    for (int j = front->delayed; j < front->delayed + own; j++) {
        front->lines[j * parts * front->stride + j] = m->diagonal[front->nodes[j]];
        for (int n = 0; n < m->term_count; n++) add_row(front, j, m->terms + n, s.places, parts);
    }
    for (int n = 0; n < count; n++) add_block(front, sources + n, s, parts);
    for (int i = 0; i < front->size; i++) s.places[front->nodes[i]] = -1 - (i & 3);
}

/* A front's rows lie scattered in the sparse matrix. They can be on their way while the front before is eliminated. */
static void prefetch_rows(const Tree *tree, int f, const Matrix *m) {
    for (const int *node = tree->order + tree->bounds[f]; node < tree->order + tree->bounds[f + 1]; node++) {
        size_t first = m->terms->pointers[*node << (m->parts == 4)];
        __builtin_prefetch(m->terms->columns + first);
        __builtin_prefetch(m->terms->values + first * m->terms->parts);
        __builtin_prefetch(m->diagonal + *node);
    }
}

/* Eliminate all nodes but the channels, and those that stay unsafe. `rest` is a copy of what is left on these.
   No front may have over `room` nodes. */
static Outcome factorise(const Tree *tree, const Matrix *m, Elimination *e, int room, Block *rest) {
    const int parts = m->parts;
    const size_t height = fours(room) + 2, front_fours = height * 4 * height * parts;
    const size_t all_fours = 2 * front_fours + factor_fours(height, parts), nodes = tree->nodes + m->channels;
    char *memory = malloc((all_fours + 4) * sizeof(Four) + room * sizeof(Move));
    int *indices = malloc((nodes + 3 * (size_t)room) * sizeof(int)), count = 0, is_top_in_place = 0;
    Block *waiting = malloc((tree->fronts + m->element_count + 1) * sizeof(Block));
    Outcome outcome = memory && indices && waiting ? DONE : OUT_OF_MEMORY;
    if (outcome == DONE) {
        Four *aligned = (Four *)(memory + (-(size_t)memory & 63)) + 2;
        place_factors(e, aligned + 2 * front_fours, height, parts);
        memset(indices, -1, nodes * sizeof(int));
        Scratch s = {indices, indices + nodes, (Move *)(aligned + all_fours), e->current};
        for (int f = 0; f < tree->fronts && outcome == DONE; f++) {
            /* Two fronts take turns, so that what one leaves need not be copied for the next. */
            Block front = {(double *)(aligned + f % 2 * front_fours), 0, indices + nodes + (1 + f % 2) * room, 0, 0};
            int own = tree->bounds[f + 1] - tree->bounds[f], first = count - tree->children[f], end = count;
            for (const Element *each = m->elements; each < m->elements + m->element_count; each++)
                if (each->home == f) waiting[end++] = each->block;
            if (!list_nodes(&front, tree, f, waiting + first, end - first, room)) {
                outcome = TOO_MANY_DELAYS;
                break;
            }
            assemble(&front, own, m, waiting + first, end - first, s);
            for (int n = first; n < count - is_top_in_place; n++) free(waiting[n].nodes);
            if (f + 1 < tree->fronts) prefetch_rows(tree, f + 1, m);

            int done = eliminate(e, &front, 0, front.delayed + own, parts);
            Block left = after(&front, done, parts);
            left.delayed = front.delayed + own - done;
            is_top_in_place = f + 1 < tree->fronts && tree->children[f + 1];
            waiting[first] = is_top_in_place ? left : copied(&left, parts);
            count = first + 1;
            if (!waiting[first].nodes || e->out_of_memory) outcome = OUT_OF_MEMORY;
        }
    }
    if (outcome == DONE) *rest = waiting[--count];
    for (int n = 0; n < count - is_top_in_place; n++) free(waiting[n].nodes);
    free(memory), free(indices), free(waiting);
    return outcome;
}
