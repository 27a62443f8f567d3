/* The optional compiled kernel: eliminations and Green's functions. `_kernel.pyi` describes what Python sees of it.

   Its callers are all in this package, and pass consistent arrays. Only their types are checked here. */

#define PY_SSIZE_T_CLEAN
#include <Python.h>

#include "tile.h"
#include "front.h"
#include "multifrontal.h"
#include "substitution.h"
#include "dense.h"
#include "tree.h"
#include "dissection.h"
#include "inverse.h"
#include "green.h"
#include "eigen.h"
#include "lead.h"

#define INTERFACE 2 /* Raise it with that in compiled.py, so that a stale build is not used. */

/* The numbers in a C-contiguous array of this NumPy format; else NULL, with an error set.
   They stay valid while the caller's arguments hold the array. */
static void *numbers(PyObject *array, const char *format, int *count) {
    Py_buffer view;
    if (PyErr_Occurred() || PyObject_GetBuffer(array, &view, PyBUF_C_CONTIGUOUS | PyBUF_FORMAT)) return NULL;
    void *start = strcmp(view.format, format) ? NULL : view.buf;
    if (!start) PyErr_Format(PyExc_TypeError, "The kernel needs the format %s, not %s.", format, view.format);
    if (count) *count = (int)(view.len / view.itemsize);
    PyBuffer_Release(&view);
    return start;
}

static PyObject *as_bytes(const void *start, size_t count, size_t size) {
    return PyBytes_FromStringAndSize(start, count * size);
}

static PyObject *whether_done(Outcome outcome) {
    return outcome == OUT_OF_MEMORY ? PyErr_NoMemory() : PyBool_FromLong(outcome == DONE);
}

static PyObject *py_dissect(PyObject *self, PyObject *args) {
    PyObject *pointers, *columns, *coordinates, *array, *result = NULL;
    int count = 0, all = 0;
    Dissection d = {0};
    if (!PyArg_ParseTuple(args, "(OO)OiOi", &pointers, &columns, &coordinates, &d.directions, &array, &d.leaf))
        return NULL;
    d.pattern = (Pattern){numbers(pointers, "i", &all), numbers(columns, "i", NULL)};
    d.coordinates = numbers(coordinates, "d", NULL);
    int *nodes = numbers(array, "i", &count);
    if (PyErr_Occurred()) return NULL;
    d.sides = calloc(all, 1), d.values = malloc(all * sizeof(double)), d.sizes = malloc(all * sizeof(int));
    if (d.sides && d.values && d.sizes) {
        dissect(&d, nodes, count, 0);
        result = as_bytes(d.sizes, d.pieces, sizeof(int));
    } else {
        PyErr_NoMemory();
    }
    free(d.sides), free(d.values), free(d.sizes);
    return result;
}

static PyObject *py_find_borders(PyObject *self, PyObject *args) {
    PyObject *pointers, *columns, *order, *bounds, *fronts, *nodes, *children, *border_bounds;
    int extras = 0;
    Tree tree = {0};
    if (!PyArg_ParseTuple(args, "(OO)OO(OO)OO", &pointers, &columns, &order, &bounds, &fronts, &nodes, &children,
                          &border_bounds))
        return NULL;
    Pattern pattern = {numbers(pointers, "i", NULL), numbers(columns, "i", NULL)};
    tree.order = numbers(order, "i", &tree.nodes), tree.bounds = numbers(bounds, "i", NULL);
    int *extra_fronts = numbers(fronts, "i", &extras), *extra_nodes = numbers(nodes, "i", NULL);
    int *counts = numbers(children, "i", &tree.fronts), *ends = numbers(border_bounds, "i", NULL);
    if (PyErr_Occurred()) return NULL;
    int *borders = find_borders(&tree, pattern, extra_fronts, extra_nodes, extras, counts, ends);
    if (!borders) return PyErr_NoMemory();
    PyObject *result = as_bytes(borders, ends[tree.fronts], sizeof(int));
    free(borders);
    return result;
}

static int read_tree(PyObject *tuple, void *address) {
    Tree *tree = address;
    PyObject *order, *bounds, *children, *border_bounds, *borders;
    if (!PyArg_ParseTuple(tuple, "OOOOO", &order, &bounds, &children, &border_bounds, &borders)) return 0;
    tree->order = numbers(order, "i", &tree->nodes), tree->bounds = numbers(bounds, "i", NULL);
    tree->children = numbers(children, "i", &tree->fronts), tree->border_bounds = numbers(border_bounds, "i", NULL);
    tree->borders = numbers(borders, "i", NULL);
    return !PyErr_Occurred();
}

static void read_term(PyObject *tuple, Sparse *term) {
    PyObject *pointers, *columns, *values;
    if (PyErr_Occurred()) return;
    if (!PyArg_ParseTuple(tuple, "OOOid", &pointers, &columns, &values, &term->parts, &term->factor)) return;
    term->pointers = numbers(pointers, "i", NULL), term->columns = numbers(columns, "i", NULL);
    term->values = numbers(values, term->parts == 2 ? "Zd" : "d", NULL);
}

static void read_element(PyObject *tuple, Element *element) {
    PyObject *nodes, *lines;
    Block *block = &element->block;
    if (PyErr_Occurred() || !PyArg_ParseTuple(tuple, "iOO", &element->home, &nodes, &lines)) return;
    block->nodes = numbers(nodes, "i", &block->size), block->lines = numbers(lines, "d", NULL);
    if (block->lines) block->lines += 4, block->stride = block->size;
}

/* The lines without gaps, and with zeros before the diagonal. */
static PyObject *lines_as_bytes(const Block *block, int parts) {
    size_t size = block->size;
    PyObject *result = as_bytes(NULL, size * size * parts, sizeof(double));
    for (size_t l = 0; result && l < size * parts; l++) {
        char *line = PyBytes_AsString(result) + l * size * sizeof(double);
        size_t j = l / parts;
        memset(line, 0, j * sizeof(double));
        memcpy(line + j * sizeof(double), block->lines + l * block->stride + j, (size - j) * sizeof(double));
    }
    return result;
}

static void free_capsule(PyObject *capsule) { free_panels(PyCapsule_GetPointer(capsule, "panels")); }

static PyObject *py_factorise(PyObject *self, PyObject *args) {
    PyObject *term_tuple, *diagonal, *element_tuple, *result = NULL;
    int room;
    Tree tree;
    Matrix m = {0};
    Elimination e = {0};
    if (!PyArg_ParseTuple(args, "O&iO!OO!iiddp", read_tree, &tree, &m.parts, &PyTuple_Type, &term_tuple, &diagonal,
                          &PyTuple_Type, &element_tuple, &m.channels, &room, &e.largest_term, &e.least_pivot, &e.keeps))
        return NULL;
    m.term_count = PyTuple_Size(term_tuple), m.element_count = PyTuple_Size(element_tuple);
    Sparse *terms = calloc(m.term_count + 1, sizeof(Sparse));
    Element *elements = calloc(m.element_count + 1, sizeof(Element));
    if (!terms || !elements) PyErr_NoMemory();
    for (int n = 0; terms && n < m.term_count; n++) read_term(PyTuple_GetItem(term_tuple, n), terms + n);
    for (int n = 0; elements && n < m.element_count; n++) read_element(PyTuple_GetItem(element_tuple, n), elements + n);
    m.terms = terms, m.elements = elements, m.diagonal = numbers(diagonal, "d", NULL);
    if (!PyErr_Occurred()) {
        Block rest = {0};
        Outcome outcome;
        Py_BEGIN_ALLOW_THREADS
        outcome = factorise(&tree, &m, &e, room, &rest);
        Py_END_ALLOW_THREADS
        if (outcome == DONE) {
            PyObject *panels = e.panels ? PyCapsule_New(e.panels, "panels", free_capsule) : Py_NewRef(Py_None);
            if (panels) e.panels = NULL;
            result = Py_BuildValue("NNLN", as_bytes(rest.nodes, rest.size, sizeof(int)), lines_as_bytes(&rest, m.parts),
                                   e.negative, panels);
        } else {
            result = outcome == TOO_MANY_DELAYS ? Py_NewRef(Py_None) : PyErr_NoMemory();
        }
        free(rest.nodes), free_panels(e.panels);
    }
    free(terms), free(elements);
    return result;
}

static PyObject *py_substitute(PyObject *self, PyObject *args) {
    PyObject *capsule, *array;
    int columns, parts;
    Outcome outcome;
    if (!PyArg_ParseTuple(args, "OOii", &capsule, &array, &columns, &parts)) return NULL;
    const Panel *panels = capsule == Py_None ? NULL : PyCapsule_GetPointer(capsule, "panels");
    double *states = numbers(array, "Zd", NULL);
    if (PyErr_Occurred()) return NULL;
    Py_BEGIN_ALLOW_THREADS
    outcome = substitute(panels, states, (parts == 4 ? 4 : 2) * columns, parts);
    Py_END_ALLOW_THREADS
    return outcome == DONE ? Py_NewRef(Py_None) : PyErr_NoMemory();
}

static PyObject *py_dense_product(PyObject *self, PyObject *args) {
    PyObject *given, *array;
    int own, size, parts;
    Outcome outcome;
    if (!PyArg_ParseTuple(args, "OiiiO", &given, &own, &size, &parts, &array)) return NULL;
    Rows rows = {numbers(given, parts == 2 ? "Zd" : "d", NULL), own, size, parts};
    double *result = numbers(array, parts == 2 ? "Zd" : "d", NULL);
    if (PyErr_Occurred()) return NULL;
    Py_BEGIN_ALLOW_THREADS
    outcome = dense_product(rows, result);
    Py_END_ALLOW_THREADS
    return whether_done(outcome);
}

static void read_complex_term(PyObject *tuple, Term *term) {
    PyObject *real_term;
    if (!PyErr_Occurred() && PyArg_ParseTuple(tuple, "Od", &real_term, &term->imaginary))
        read_term(real_term, &term->matrix);
}

static void read_patch(PyObject *tuple, Patch *patch) {
    PyObject *rows, *values;
    if (PyErr_Occurred() || !PyArg_ParseTuple(tuple, "OO", &rows, &values)) return;
    patch->rows = numbers(rows, "i", &patch->size), patch->values = numbers(values, "Zd", NULL);
}

static PyObject *py_invert_chain(PyObject *self, PyObject *args) {
    PyObject *order, *starts, *places, *term_tuple, *diagonal, *patch_tuple, *pointers, *columns, *array;
    int is_symmetric, looks_beside;
    Chain chain = {0};
    Outcome outcome = OUT_OF_MEMORY;
    if (!PyArg_ParseTuple(args, "(OOO)iO!OO!p(OO)pO", &order, &starts, &places, &chain.parts, &PyTuple_Type,
                          &term_tuple, &diagonal, &PyTuple_Type, &patch_tuple, &is_symmetric, &pointers, &columns,
                          &looks_beside, &array))
        return NULL;
    chain.order = numbers(order, "i", NULL), chain.starts = numbers(starts, "i", &chain.blocks), chain.blocks--;
    chain.places = numbers(places, "i", NULL), chain.diagonal = numbers(diagonal, "Zd", NULL);
    chain.term_count = PyTuple_Size(term_tuple), chain.patch_count = PyTuple_Size(patch_tuple);
    Term *terms = calloc(chain.term_count + 1, sizeof(Term));
    Patch *patches = calloc(chain.patch_count + 1, sizeof(Patch));
    for (int n = 0; terms && n < chain.term_count; n++) read_complex_term(PyTuple_GetItem(term_tuple, n), terms + n);
    for (int n = 0; patches && n < chain.patch_count; n++) read_patch(PyTuple_GetItem(patch_tuple, n), patches + n);
    Pattern wanted = {numbers(pointers, "i", NULL), numbers(columns, "i", NULL)};
    double *result = numbers(array, "Zd", NULL);
    chain.terms = terms, chain.patches = patches;
    if (terms && patches && !PyErr_Occurred()) {
        Py_BEGIN_ALLOW_THREADS
        outcome = invert_chain(&chain, is_symmetric, wanted, looks_beside, result);
        Py_END_ALLOW_THREADS
    }
    free(terms), free(patches);
    return PyErr_Occurred() ? NULL : whether_done(outcome);
}

static PyObject *py_decimate(PyObject *self, PyObject *args) {
    PyObject *given, *array;
    int size, is_symmetric;
    Outcome outcome;
    if (!PyArg_ParseTuple(args, "OipO", &given, &size, &is_symmetric, &array)) return NULL;
    double *blocks = numbers(given, "Zd", NULL), *result = numbers(array, "Zd", NULL);
    if (PyErr_Occurred()) return NULL;
    Py_BEGIN_ALLOW_THREADS
    outcome = decimate(blocks, size, is_symmetric, result);
    Py_END_ALLOW_THREADS
    return whether_done(outcome);
}

static PyObject *py_solve_lead(PyObject *self, PyObject *args) {
    PyObject *given, *array;
    int rank, is_real, channels = -1;
    Limits l;
    if (!PyArg_ParseTuple(args, "Oip(ddddddd)O", &given, &rank, &is_real, &l.shift, &l.largest_inverse, &l.on_circle,
                          &l.apart, &l.largest_coefficient, &l.error, &l.clearly_open, &array))
        return NULL;
    Complex *pencil = numbers(given, "Zd", NULL), *result = numbers(array, "Zd", NULL);
    if (PyErr_Occurred()) return NULL;
    Column *room = malloc(3 * MOST_ROWS * sizeof(Column));
    if (!room) return PyErr_NoMemory();
    if (2 * rank <= MOST_ROWS) channels = solve_lead(pencil, rank, is_real, l, room, result);
    free(room);
    return PyLong_FromLong(channels);
}

static PyMethodDef methods[] = {
    {"dissect", py_dissect, METH_VARARGS, NULL},
    {"find_borders", py_find_borders, METH_VARARGS, NULL},
    {"factorise", py_factorise, METH_VARARGS, NULL},
    {"substitute", py_substitute, METH_VARARGS, NULL},
    {"dense_product", py_dense_product, METH_VARARGS, NULL},
    {"invert_chain", py_invert_chain, METH_VARARGS, NULL},
    {"decimate", py_decimate, METH_VARARGS, NULL},
    {"solve_lead", py_solve_lead, METH_VARARGS, NULL},
    {NULL, NULL, 0, NULL},
};

static struct PyModuleDef definition = {.m_base = PyModuleDef_HEAD_INIT, .m_name = "_kernel", .m_methods = methods};

PyMODINIT_FUNC PyInit__kernel(void) {
#ifdef __x86_64__
    if (!__builtin_cpu_supports("avx2") || !__builtin_cpu_supports("fma"))
        return PyErr_Format(PyExc_ImportError, "The compiled kernel needs a processor with AVX2 and FMA.");
#endif
    PyObject *module = PyModule_Create(&definition);
    if (module && PyModule_AddIntConstant(module, "INTERFACE", INTERFACE)) Py_CLEAR(module);
    return module;
}
