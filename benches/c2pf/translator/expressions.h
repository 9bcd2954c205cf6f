// Writes the code that leaves a value on the stack.
#pragma once

#include "frame.h"
#include "output.h"
#include <llvm/IR/IntrinsicInst.h>
#include <llvm/IR/Operator.h>

class Expressions {
public:
  Expressions(Listing &code, Labels &labels, const Frame &frame)
      : code(code), labels(labels), frame(frame), layout(labels.module.getDataLayout()) {}

  // Pushes an operand: a constant, the contents of a slot, or an expression tree.
  void push(const llvm::Value *value);
  // Carries out an instruction, and pushes its result if that is used.
  void compute(const llvm::Instruction &instruction);
  // Pops the top of the stack into the value's slot.
  void popInto(const llvm::Value *value);

private:
  // These are in expressions.cpp.
  void pushConstant(const llvm::Value *value);
  void pushReal(const llvm::ConstantFP &real);
  void pushBits(const llvm::APInt &bits);
  void pushPromoted(const llvm::Value *value);
  void signExtend(const llvm::Type *type);
  void zeroExtend(const llvm::Type *type);
  void roundIfFloat(const llvm::Type *type);
  void arithmetic(const llvm::BinaryOperator &operation);
  void compare(const llvm::CmpInst &comparison);
  void convert(const llvm::CastInst &conversion);
  void convertWide(const llvm::CastInst &conversion);
  void address(const llvm::GEPOperator &element);
  void select(const llvm::SelectInst &selection);
  void allocate(const llvm::AllocaInst &variable);

  // These are in calls.cpp.
  void call(const llvm::CallInst &instruction);
  void callIntrinsic(const llvm::IntrinsicInst &intrinsic);
  void callWithArguments(const llvm::CallInst &instruction, const llvm::Value *callee, int argumentCount);
  int pushArgument(const llvm::CallInst &instruction, int index);
  // The arguments must be on the stack already, with the first on top.
  void callSupport(const llvm::Twine &operation);
  void pushResult(const llvm::Type *type);

  Listing &code;
  Labels &labels;
  const Frame &frame;
  const llvm::DataLayout &layout;
};

// Writes `to_int`, which converts a double to an integer as C does.
void writeTruncation(Listing &code);
