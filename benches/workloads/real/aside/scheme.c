/* Runs a script with TinyScheme, an interpreter that is one large switch, with a mark-and-sweep collector. */
#include <scheme-private.h>
#include <stdio.h>

static const char script[] =
    "(define (wrap n) (remainder n 1000003))"
    "(define (numbers count seed)"
    "  (if (= count 0) '() (cons seed (numbers (- count 1) (wrap (+ (* seed 1103) 12345))))))"
    "(define (merge a b)"
    "  (cond ((null? a) b)"
    "        ((null? b) a)"
    "        ((< (car a) (car b)) (cons (car a) (merge (cdr a) b)))"
    "        (else (cons (car b) (merge a (cdr b))))))"
    "(define (alternate items)"
    "  (if (or (null? items) (null? (cdr items))) items (cons (car items) (alternate (cdr (cdr items))))))"
    "(define (sort items)"
    "  (if (or (null? items) (null? (cdr items)))"
    "      items"
    "      (merge (sort (alternate items)) (sort (alternate (cdr items))))))"
    "(define (fold step sum items) (if (null? items) sum (fold step (step sum (car items)) (cdr items))))"
    "(define (safe? column distance placed)"
    "  (or (null? placed)"
    "      (let ((gap (- column (car placed))))"
    "        (and (not (= gap 0)) (not (= (* gap gap) (* distance distance)))"
    "             (safe? column (+ distance 1) (cdr placed))))))"
    "(define (queens size placed)"
    "  (if (= (length placed) size)"
    "      1"
    "      (let try ((column 0) (found 0))"
    "        (cond ((= column size) found)"
    "              ((safe? column 1 placed) (try (+ column 1) (+ found (queens size (cons column placed)))))"
    "              (else (try (+ column 1) found))))))"
    "(define (mix sum item) (wrap (+ (* sum 31) item)))"
    "(define (run rounds sum)"
    "  (if (= rounds 0) sum (run (- rounds 1) (fold mix (+ sum (queens 6 '())) (sort (numbers 500 rounds))))))"
    "(define (result) (run 40 0))";

int main(void) {
    scheme *interpreter = scheme_init_new();
    scheme_load_string(interpreter, "(define else #t)");
    scheme_load_string(interpreter, script);
    pointer result = scheme_apply0(interpreter, "result");
    if (interpreter->retcode != 0 || !is_integer(result)) return 1;
    printf("%x\n", (unsigned)ivalue(result));
    return 0;
}
