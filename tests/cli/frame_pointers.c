/* Pointers that are made in the middle or at the end of a local, and then go down from there. */
#include <stdarg.h>
#include <stddef.h>
#include <stdio.h>

static void push(int **top, int value) { *--*top = value; }

static int stack_by_reference(void) {
    int cells[2];
    int *top = cells + 2;
    push(&top, 7);
    push(&top, 8);
    return 10 * cells[0] + cells[1];
}

struct link { struct link *next; };
struct item { int value; struct link link; };

static int first_value(struct link **head) {
    return ((struct item *)((char *)*head - offsetof(struct item, link)))->value;
}

static int container_of_a_field(void) {
    struct item item;
    item.value = 42;
    struct link *head = &item.link;
    return first_value(&head);
}

static int before_the_end(int distance, ...) {
    va_list arguments;
    va_start(arguments, distance);
    int *end = va_arg(arguments, int *);
    va_end(arguments);
    return end[-distance];
}

static int through_a_variadic_function(void) {
    int pair[2];
    pair[0] = 5;
    pair[1] = 6;
    return before_the_end(2, pair + 2);
}

static int from_the_middle(int index) {
    int three[3];
    three[0] = 9;
    three[1] = 1;
    three[2] = 2;
    int *middle = &three[1];
    return middle[index];
}

static int previous(int *element) { return element[-1]; }
int (*callback)(int *) = previous;

static int through_a_callback(void) {
    int pair[2];
    pair[0] = 11;
    pair[1] = 12;
    return callback(pair + 1);
}

static int parts_of_a_union(void) {
    union { double real; int words[2]; char bytes[8]; short halves[4]; } value;
    value.real = 1.5;
    value.bytes[0] = 3;
    value.halves[1] = -2;
    return value.words[0] + value.words[1] + value.bytes[2];
}

int main(void) {
    printf("%d\n%d\n%d\n", stack_by_reference(), container_of_a_field(), through_a_variadic_function());
    printf("%d\n%d\n%d\ndone\n", from_the_middle(-1), through_a_callback(), parts_of_a_union());
    return 0;
}
