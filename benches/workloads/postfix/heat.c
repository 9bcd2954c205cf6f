// Heat spreads over a plate with a hot edge, and carries particles that drift down its slope.
#include <math.h>
#include <stdio.h>
#include <stdlib.h>

static int width, height, particles = 500;
static double *now, *later, *x, *y;
static double rate = 0.2, pull = 0.01;

static int cell(int row, int column) { return row * width + column; }

static double clamp(double value, double low, double high) {
    if (value < low) return low;
    if (value > high) return high;
    return value;
}

static void diffuse(void) {
    for (int row = 1; row < height - 1; row++) {
        for (int column = 1; column < width - 1; column++) {
            int at = cell(row, column);
            double around = now[at - 1] + now[at + 1] + now[at - width] + now[at + width];
            later[at] = now[at] + rate * (around - 4 * now[at]);
        }
    }
    double *old = now;
    now = later;
    later = old;
}

static void drift(void) {
    for (int i = 0; i < particles; i++) {
        int at = cell(lrint(y[i]), lrint(x[i]));
        x[i] = clamp(x[i] - pull * (now[at + 1] - now[at - 1]), 1, width - 2);
        y[i] = clamp(y[i] - pull * (now[at + width] - now[at - width]), 1, height - 2);
    }
}

static double sum(double *values, int count) {
    double total = 0;
    for (int i = 0; i < count; i++) total += values[i];
    return total;
}

int main(int argc, char **argv) {
    int steps = atoi(argv[1]);
    width = atoi(argv[2]);
    height = width * 3 / 4;
    now = malloc(width * height * sizeof(double));
    later = malloc(width * height * sizeof(double));
    x = malloc(particles * sizeof(double));
    y = malloc(particles * sizeof(double));
    for (int i = 0; i < width * height; i++) {
        now[i] = i < width ? 100.0 : 1.0;
        later[i] = now[i];
    }
    for (int i = 0; i < particles; i++) {
        x[i] = i * 17 % (width - 2) + 1;
        y[i] = i * 5 % (height - 2) + 1;
    }
    for (int step = 0; step < steps; step++) {
        diffuse();
        drift();
    }
    printf("%d %d\n", (int)lrint(sum(now, width * height)), (int)lrint(sum(y, particles)));
}
