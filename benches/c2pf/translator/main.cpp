// Turns unoptimised i386 LLVM IR into Postfix, as a course compiler would write it: every variable
// lives in the frame, arrays come from ALLOC, and expressions are evaluated on the stack.
//
// The code is naive on purpose. Improving it would make the benchmarks easier, and not cairn faster.
#include "expressions.h"
#include "functions.h"
#include "variables.h"
#include <llvm/IRReader/IRReader.h>
#include <llvm/Support/SourceMgr.h>

using namespace llvm;

static void writeFunctions(const Module &module, Listing &program, Labels &labels) {
  for (const Function &function : module) {
    if (function.isDeclaration()) {
      if (!function.isIntrinsic() && function.getName() != "prints") {
        refuse("function " + function.getName());
      }
    } else if (!Labels::isSupportFunction(function)) {
      writeFunction(function, program, labels);
    }
  }
  // Support functions use each other, so the list grows while it is walked.
  for (size_t index = 0; index < labels.usedSupportFunctions().size(); index++) {
    writeFunction(*labels.usedSupportFunctions()[index], program, labels);
  }
  writeTruncation(program);
}

// Postfix starts at `_main`, which passes on argc and argv.
static void writeEntry(Listing &program, const Listing &startUp) {
  program.emit("ALIGN\nLABEL _main\nSTART");
  program.append(startUp);
  program.emit("LOCV 12\nLOCV 8\nCALL c_main\nTRASH 8\nLEAVE\nRET");
}

int main(int argc, char **argv) {
  Frame::holdsAggregates = argc == 3 && StringRef(argv[2]) == "--in-frame";
  if (argc != 2 && !Frame::holdsAggregates) {
    errs() << "usage: translate FILE.bc [--in-frame] > FILE.pf\n";
    return 2;
  }
  LLVMContext context;
  SMDiagnostic problem;
  std::unique_ptr<Module> module = parseIRFile(argv[1], problem, context);
  if (!module) {
    problem.print("c2pf", errs());
    return 1;
  }

  Labels labels(*module);
  Listing program;
  Listing startUp;
  program.emit("EXTERN prints\nGLOBAL _main, FUNC");
  for (const GlobalVariable &variable : module->globals()) {
    writeVariable(variable, program, startUp, labels);
  }
  writeFunctions(*module, program, labels);
  writeEntry(program, startUp);
  outs() << program.str();
  return 0;
}
