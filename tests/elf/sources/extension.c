// A Python extension module. Its undefined symbols are the interpreter's.
#include <Python.h>

static PyObject *twice(PyObject *module, PyObject *number) {
    static __thread long calls;
    return PyLong_FromLong(2 * PyLong_AsLong(number) + calls++);
}
static PyMethodDef methods[] = {{"twice", twice, METH_O}, {0}};
static struct PyModuleDef module = {PyModuleDef_HEAD_INIT, "extension", 0, -1, methods};
PyMODINIT_FUNC PyInit_extension(void) { return PyModule_Create(&module); }
