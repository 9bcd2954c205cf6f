// Decides where each value of a function lives.
//
// As in a course compiler's output, every scalar variable has a slot in the frame, and arrays and
// structures come from ALLOC. A temporary is computed on the stack at its only use where that is
// possible, which rebuilds the source's expression trees. Other temporaries get slots too.
#pragma once

#include <llvm/IR/Function.h>
#include <map>
#include <set>

class Frame {
public:
  // Whether arrays and structures lie in the frame too, as other compilers have them.
  static inline bool holdsAggregates = false;

  // The empty frame, for code that uses only constants.
  Frame() = default;
  explicit Frame(const llvm::Function &function);

  // Whether the value is the address of its slot, where other values are the contents of theirs.
  static bool isSlotAddress(const llvm::Value *value);

  bool isComputedAtUse(const llvm::Value *value) const { return computedAtUse.count(value); }
  bool hasSlot(const llvm::Value *value) const { return slots.count(value); }

  // The offset from the frame pointer.
  int slot(const llvm::Value *value) const { return slots.at(value); }
  int variadicArgumentsOffset() const { return argumentsEnd; }
  int localBytes() const { return usedBytes; }

private:
  void findExpressionTrees(const llvm::BasicBlock &block);
  void addLocal(const llvm::Value *value, int bytes);

  std::map<const llvm::Value *, int> slots;
  std::set<const llvm::Value *> computedAtUse;
  // The saved frame pointer and the return address lie below the first argument.
  int argumentsEnd = 8;
  int usedBytes = 0;
};
