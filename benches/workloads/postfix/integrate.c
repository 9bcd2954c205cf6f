#include <stdio.h>
#include <stdlib.h>

static double circle(double x) { return 4.0 / (1.0 + x * x); }
static double cubic(double x) { return x * x * x - x + 2.0; }

static double integrate(double (*f)(double), int n) {
    double sum = 0, step = 1.0 / n;
    for (int i = 0; i < n; i++) sum += f((i + 0.5) * step);
    return sum * step;
}

int main(int argc, char **argv) {
    int n = atoi(argv[1]);
    printf("%.0f\n%.0f\n", integrate(circle, n) * 1e5, integrate(cubic, n) * 1e5);
}
