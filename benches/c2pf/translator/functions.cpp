#include "functions.h"

#include "expressions.h"
#include "types.h"

using namespace llvm;

namespace {

class FunctionWriter {
public:
  FunctionWriter(const Function &function, Listing &code, Labels &labels)
      : function(function), code(code), labels(labels), frame(function), expressions(code, labels, frame) {}

  void write() {
    code.emit("TEXT\nALIGN\nLABEL " + labels.of(&function));
    code.emit("ENTER", frame.localBytes());
    for (const BasicBlock &block : function) {
      if (!block.isEntryBlock()) {
        code.emit("LABEL " + labels.of(&block));
      }
      for (const Instruction &instruction : block) {
        statement(instruction);
      }
    }
  }

private:
  void statement(const Instruction &instruction) {
    if (frame.isComputedAtUse(&instruction) || Frame::isSlotAddress(&instruction) || isa<PHINode>(instruction)) {
      return;
    }
    if (instruction.isTerminator()) {
      setPhis(instruction);
      leaveBlock(instruction);
    } else if (!instruction.use_empty()) {
      expressions.compute(instruction);
      expressions.popInto(&instruction);
    } else if (isa<StoreInst, CallInst>(instruction)) {
      expressions.compute(instruction);
    }
  }

  // Unoptimised code has phis only where `?:`, `&&` and `||` end. None is in use before its block is
  // reached, so those of every successor can be set before the branch is decided.
  void setPhis(const Instruction &terminator) {
    for (unsigned index = 0; index < terminator.getNumSuccessors(); index++) {
      for (const PHINode &phi : terminator.getSuccessor(index)->phis()) {
        if (!phi.use_empty()) {
          expressions.push(phi.getIncomingValueForBlock(terminator.getParent()));
          expressions.popInto(&phi);
        }
      }
    }
  }

  void leaveBlock(const Instruction &terminator) {
    if (auto *branch = dyn_cast<BranchInst>(&terminator)) {
      if (branch->isConditional()) {
        expressions.push(branch->getCondition());
        code.emit("JZ " + labels.of(branch->getSuccessor(1)));
      }
      jump(terminator, branch->getSuccessor(0));
    } else if (auto *choice = dyn_cast<SwitchInst>(&terminator)) {
      testEachCase(*choice);
      jump(terminator, choice->getDefaultDest());
    } else if (isa<ReturnInst, UnreachableInst>(terminator)) {
      if (terminator.getNumOperands() > 0) {
        const Value *result = terminator.getOperand(0);
        expressions.push(result);
        code.emit(isTwoWords(result->getType()) ? "STFVAL64" : "STFVAL32");
      }
      code.emit("LEAVE\nRET");
    } else {
      refuse(terminator.getOpcodeName());
    }
  }

  void testEachCase(const SwitchInst &choice) {
    if (isTwoWords(choice.getCondition()->getType())) {
      refuse("switch on a 64-bit integer");
    }
    for (auto &arm : choice.cases()) {
      expressions.push(choice.getCondition());
      expressions.push(arm.getCaseValue());
      code.emit("EQ\nJNZ " + labels.of(arm.getCaseSuccessor()));
    }
  }

  void jump(const Instruction &terminator, const BasicBlock *target) {
    bool fallsThrough = target == terminator.getParent()->getNextNode();
    if (!fallsThrough) {
      code.emit("JMP " + labels.of(target));
    }
  }

  const Function &function;
  Listing &code;
  Labels &labels;
  Frame frame;
  Expressions expressions;
};

} // namespace

void writeFunction(const Function &function, Listing &code, Labels &labels) {
  FunctionWriter(function, code, labels).write();
}
