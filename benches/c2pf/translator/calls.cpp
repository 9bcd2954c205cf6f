// Calls follow cdecl: the last argument is pushed first, and the caller removes them all.
#include "expressions.h"
#include "types.h"

using namespace llvm;

void Expressions::call(const CallInst &instruction) {
  if (instruction.isInlineAsm()) {
    refuse("inline assembly");
  }
  if (auto *intrinsic = dyn_cast<IntrinsicInst>(&instruction)) {
    callIntrinsic(*intrinsic);
  } else {
    callWithArguments(instruction, instruction.getCalledOperand(), instruction.arg_size());
  }
}

void Expressions::callIntrinsic(const IntrinsicInst &intrinsic) {
  // The memory intrinsics have a fourth argument, which C's functions lack.
  switch (intrinsic.getIntrinsicID()) {
  case Intrinsic::memcpy:
    callWithArguments(intrinsic, labels.module.getFunction("memcpy"), /*argumentCount=*/3);
    break;
  case Intrinsic::memmove:
    callWithArguments(intrinsic, labels.module.getFunction("memmove"), /*argumentCount=*/3);
    break;
  case Intrinsic::memset:
    callWithArguments(intrinsic, labels.module.getFunction("memset"), /*argumentCount=*/3);
    break;
  case Intrinsic::fabs:
  case Intrinsic::is_fpclass: {
    // These have names such as llvm.fabs.f64, for which the support function is fabs_f64.
    std::string operation = intrinsic.getCalledFunction()->getName().drop_front(strlen("llvm.")).str();
    std::replace(operation.begin(), operation.end(), '.', '_');
    callWithArguments(intrinsic, &labels.supportFunction(operation), intrinsic.arg_size());
    break;
  }
  case Intrinsic::vastart:
    code.emit("LOCAL", frame.variadicArgumentsOffset());
    push(intrinsic.getArgOperand(0));
    code.emit("STINT");
    break;
  case Intrinsic::stacksave:
    // An array of variable length stays until its function returns, so there is nothing to restore.
    code.emit("INT 0");
    break;
  case Intrinsic::stackrestore:
  case Intrinsic::vaend:
    break;
  default:
    refuse(intrinsic.getCalledOperand()->getName());
  }
}

void Expressions::callWithArguments(const CallInst &instruction, const Value *callee, int argumentCount) {
  int argumentBytes = 0;
  for (int index = argumentCount - 1; index >= 0; index--) {
    argumentBytes += pushArgument(instruction, index);
  }
  if (isa<Function>(callee)) {
    code.emit("CALL " + labels.of(callee));
  } else {
    push(callee);
    code.emit("BRANCH");
  }
  code.emit("TRASH", argumentBytes);
  if (!instruction.use_empty()) {
    pushResult(instruction.getType());
  }
}

// Returns the number of bytes pushed.
int Expressions::pushArgument(const CallInst &instruction, int index) {
  const Value *argument = instruction.getArgOperand(index);
  Type *structure = instruction.getParamByValType(index);
  if (!structure) {
    push(argument);
    return stackBytes(argument->getType());
  }
  int bytes = alignTo(layout.getTypeAllocSize(structure), WORD_BYTES);
  for (int offset = bytes - WORD_BYTES; offset >= 0; offset -= WORD_BYTES) {
    push(argument);
    code.emit("INT", offset);
    code.emit("ADD\nLDINT");
  }
  return bytes;
}

void Expressions::callSupport(const Twine &operation) {
  const Function &function = labels.supportFunction(operation);
  int argumentBytes = 0;
  for (const Argument &argument : function.args()) {
    argumentBytes += stackBytes(argument.getType());
  }
  code.emit("CALL " + labels.of(&function));
  code.emit("TRASH", argumentBytes);
  pushResult(function.getReturnType());
}

void Expressions::pushResult(const Type *type) { code.emit(isTwoWords(type) ? "LDFVAL64" : "LDFVAL32"); }

// D2I rounds to nearest, and C truncates, so a result that was rounded away from zero is moved back by one.
// The result is wrong from 2^31 - 0.5 up to 2^31, where D2I overflows and C does not.
void writeTruncation(Listing &code) {
  code.emit("TEXT\nALIGN\nLABEL to_int\nENTER 4");
  code.emit("LOCAL 8 LDDOUBLE D2I LOCA -4");
  code.emit("LOCV -4");
  code.emit("LOCV -4 I2D LOCAL 8 LDDOUBLE DCMP INT 0 GT LOCV -4 INT 0 GT AND SUB");
  code.emit("LOCV -4 I2D LOCAL 8 LDDOUBLE DCMP INT 0 LT LOCV -4 INT 0 LT AND ADD");
  code.emit("STFVAL32\nLEAVE\nRET");
}
