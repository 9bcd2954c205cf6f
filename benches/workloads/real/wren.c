/* Compiles and runs a script with Wren, a bytecode interpreter with classes, closures and a collector. */
#include <stdio.h>
#include <wren.h>

static const char script[] =
    "class Tree {\n"
    "  construct new(depth) {\n"
    "    if (depth > 0) {\n"
    "      _left = Tree.new(depth - 1)\n"
    "      _right = Tree.new(depth - 1)\n"
    "    }\n"
    "  }\n"
    "  size { _left == null ? 1 : 1 + _left.size + _right.size }\n"
    "}\n"
    "class Work {\n"
    "  static fib(n) { n < 2 ? n : fib(n - 1) + fib(n - 2) }\n"
    "  static primes(limit) {\n"
    "    var composite = List.filled(limit, false)\n"
    "    var count = 0\n"
    "    for (i in 2...limit) {\n"
    "      if (composite[i]) continue\n"
    "      count = count + 1\n"
    "      var multiple = i + i\n"
    "      while (multiple < limit) {\n"
    "        composite[multiple] = true\n"
    "        multiple = multiple + i\n"
    "      }\n"
    "    }\n"
    "    return count\n"
    "  }\n"
    "  static words(seed, count) {\n"
    "    var tally = {}\n"
    "    for (i in 0...count) {\n"
    "      var word = \"\"\n"
    "      for (letter in 0..2) {\n"
    "        seed = (seed * 75 + 74) & 65535\n"
    "        word = word + \"etaoinshr\"[(seed >> 5) & 7]\n"
    "      }\n"
    "      tally[word] = (tally[word] || 0) + 1\n"
    "    }\n"
    "    var counts = tally.values.toList.sort()\n"
    "    return counts.map {|n| n * n }.reduce {|a, b| a + b }\n"
    "  }\n"
    "}\n"
    "var sum = 0\n"
    "for (round in 1..20) {\n"
    "  var parts = [Work.fib(24), Tree.new(14).size, Work.primes(60000), Work.words(round, 10000)]\n"
    "  for (part in parts) sum = (sum * 31 + part) & 16777215\n"
    "}\n";

static void on_error(WrenVM *vm, WrenErrorType type, const char *module, int line, const char *message) {
    printf("line %d: %s\n", line, message);
}

int main(void) {
    WrenConfiguration configuration;
    wrenInitConfiguration(&configuration);
    configuration.errorFn = on_error;
    WrenVM *vm = wrenNewVM(&configuration);
    if (wrenInterpret(vm, "main", script) != WREN_RESULT_SUCCESS) return 1;
    wrenEnsureSlots(vm, 1);
    wrenGetVariable(vm, "main", "sum", 0);
    printf("%x\n", (int)wrenGetSlotDouble(vm, 0));
    wrenFreeVM(vm);
    return 0;
}
