#include "frame.h"

#include "types.h"
#include <llvm/IR/Instructions.h>

using namespace llvm;

Frame::Frame(const Function &function) {
  const DataLayout &layout = function.getParent()->getDataLayout();
  for (const Argument &argument : function.args()) {
    slots[&argument] = argumentsEnd;
    if (argument.hasByValAttr()) {
      argumentsEnd += alignTo(layout.getTypeAllocSize(argument.getParamByValType()), WORD_BYTES);
    } else {
      argumentsEnd += stackBytes(argument.getType());
    }
  }
  for (const BasicBlock &block : function) {
    findExpressionTrees(block);
    for (const Instruction &instruction : block) {
      if (isSlotAddress(&instruction)) {
        Type *type = cast<AllocaInst>(instruction).getAllocatedType();
        addLocal(&instruction,
                 type->isAggregateType() ? alignTo(layout.getTypeAllocSize(type), WORD_BYTES) : stackBytes(type));
      } else if (!instruction.use_empty() && !isComputedAtUse(&instruction)) {
        addLocal(&instruction, stackBytes(instruction.getType()));
      }
    }
  }
}

bool Frame::isSlotAddress(const Value *value) {
  if (auto *variable = dyn_cast<AllocaInst>(value)) {
    return !variable->isArrayAllocation() && (holdsAggregates || !variable->getAllocatedType()->isAggregateType());
  }
  auto *argument = dyn_cast<Argument>(value);
  return argument && argument->hasByValAttr();
}

void Frame::addLocal(const Value *value, int bytes) {
  usedBytes += bytes;
  slots[value] = -usedBytes;
}

// The instruction into whose expression this one could move, or null.
static const Instruction *onlyUserInBlock(const Instruction &instruction) {
  if (!instruction.hasOneUse() || isa<PHINode, AllocaInst, CallInst>(instruction)) {
    return nullptr;
  }
  const Instruction *user = instruction.user_back();
  if (user->getParent() != instruction.getParent() || isa<PHINode>(user)) {
    return nullptr;
  }
  // A switch pushes its operand once for each case, and a structure's address is pushed once for each word.
  auto *call = dyn_cast<CallInst>(user);
  bool repeatsOperand = isa<SwitchInst>(user) || (call && call->hasByValArgument());
  return repeatsOperand ? nullptr : user;
}

// A load must not move past a write. To tell, each instruction gets the number of writes from the place
// where it is computed to the end of the block.
void Frame::findExpressionTrees(const BasicBlock &block) {
  std::map<const Instruction *, int> writesFrom;
  int writes = 0;
  for (const Instruction &instruction : reverse(block)) {
    const Instruction *user = onlyUserInBlock(instruction);
    if (user && (!isa<LoadInst>(instruction) || writesFrom[user] == writes)) {
      computedAtUse.insert(&instruction);
      writesFrom[&instruction] = writesFrom[user];
      continue;
    }
    if (isa<StoreInst, CallInst>(instruction)) {
      writes++;
    }
    writesFrom[&instruction] = writes;
  }
}
