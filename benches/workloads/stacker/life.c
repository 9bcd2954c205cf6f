#include <stdio.h>
#include <stdlib.h>

enum { SIDE = 64, CELLS = SIDE * SIDE };

static int place(int row, int column) { return (row & (SIDE - 1)) * SIDE + (column & (SIDE - 1)); }

static int at(signed char *grid, int row, int column) { return grid[place(row, column)]; }

static int three(signed char *grid, int row, int column) {
    return at(grid, row, column - 1) + at(grid, row, column) + at(grid, row, column + 1);
}

static int neighbours(signed char *grid, int row, int column) {
    int beside = at(grid, row, column - 1) + at(grid, row, column + 1);
    return three(grid, row - 1, column) + three(grid, row + 1, column) + beside;
}

static int rule(int alive, int count) {
    if (count == 3) return 1;
    if (count == 2) return alive;
    return 0;
}

static int population(signed char *grid) {
    int count = 0;
    for (int i = CELLS; i--;) count += grid[i];
    return count;
}

int main(int argc, char **argv) {
    signed char *old = calloc(CELLS, 1), *new = calloc(CELLS, 1);
    int seed = 42, check = 0;
    for (int i = CELLS; i--;) {
        seed = (seed * 1103515245 + 12345) & 0x7FFFFFFF;
        old[i] = (seed >> 16) % 3 == 0;
    }
    for (int n = atoi(argv[1]); n; n--) {
        for (int row = SIDE; row--;) {
            for (int column = SIDE; column--;) {
                new[place(row, column)] = rule(at(old, row, column), neighbours(old, row, column));
            }
        }
        signed char *swap = old;
        old = new;
        new = swap;
        check = (check * 31 + population(old)) & 0xFFFFFF;
    }
    printf("%d %d\n", population(old), check);
}
