#include "expressions.h"

#include "types.h"
#include <llvm/ADT/MapVector.h>

using namespace llvm;

void Expressions::push(const Value *value) {
  if (Frame::isSlotAddress(value)) {
    code.emit("LOCAL", frame.slot(value));
  } else if (frame.isComputedAtUse(value)) {
    compute(*cast<Instruction>(value));
  } else if (frame.hasSlot(value)) {
    code.emit("LOCAL", frame.slot(value));
    code.emit(isTwoWords(value->getType()) ? "LDDOUBLE" : "LDINT");
  } else {
    pushConstant(value);
  }
}

void Expressions::popInto(const Value *value) {
  code.emit("LOCAL", frame.slot(value));
  code.emit(isTwoWords(value->getType()) ? "STDOUBLE" : "STINT");
}

void Expressions::compute(const Instruction &instruction) {
  if (auto *operation = dyn_cast<BinaryOperator>(&instruction)) {
    arithmetic(*operation);
  } else if (auto *conversion = dyn_cast<CastInst>(&instruction)) {
    convert(*conversion);
  } else if (auto *comparison = dyn_cast<CmpInst>(&instruction)) {
    compare(*comparison);
  } else if (auto *load = dyn_cast<LoadInst>(&instruction)) {
    push(load->getPointerOperand());
    code.emit("LD" + accessSuffix(load->getType()));
  } else if (auto *store = dyn_cast<StoreInst>(&instruction)) {
    push(store->getValueOperand());
    push(store->getPointerOperand());
    code.emit("ST" + accessSuffix(store->getValueOperand()->getType()));
  } else if (auto *element = dyn_cast<GEPOperator>(&instruction)) {
    address(*element);
  } else if (auto *called = dyn_cast<CallInst>(&instruction)) {
    call(*called);
  } else if (auto *selection = dyn_cast<SelectInst>(&instruction)) {
    select(*selection);
  } else if (auto *variable = dyn_cast<AllocaInst>(&instruction)) {
    allocate(*variable);
  } else if (instruction.getOpcode() == Instruction::FNeg) {
    pushPromoted(instruction.getOperand(0));
    code.emit("DNEG");
    roundIfFloat(instruction.getType());
  } else {
    refuse(instruction.getOpcodeName());
  }
}

void Expressions::pushConstant(const Value *value) {
  bool needsTwoWords = isTwoWords(value->getType());
  if (auto *integer = dyn_cast<ConstantInt>(value)) {
    pushBits(integer->getValue());
  } else if (auto *real = dyn_cast<ConstantFP>(value)) {
    pushReal(*real);
  } else if (isa<ConstantPointerNull, UndefValue>(value)) {
    code.emit(needsTwoWords ? "DOUBLE 0.0" : "INT 0");
  } else if (isa<GlobalValue>(value)) {
    code.emit("ADDR " + labels.of(value));
  } else if (auto *expression = dyn_cast<ConstantExpr>(value)) {
    Instruction *instruction = expression->getAsInstruction();
    compute(*instruction);
    instruction->deleteValue();
  } else {
    refuse("such constant");
  }
}

void Expressions::pushReal(const ConstantFP &real) {
  const APFloat &value = real.getValue();
  if (real.getType()->isDoubleTy() && value.isFinite() && !value.isNegative()) {
    char line[40];
    snprintf(line, sizeof line, "DOUBLE %.17e", value.convertToDouble());
    code.emit(line);
  } else {
    pushBits(value.bitcastToAPInt());
  }
}

void Expressions::pushBits(const APInt &bits) {
  if (bits.getBitWidth() == 64) {
    code.emit("INT", bits.extractBits(/*numBits=*/32, /*bitPosition=*/32).getSExtValue());
    code.emit("INT", bits.trunc(32).getSExtValue());
  } else if (bits.getBitWidth() == 1) {
    code.emit("INT", bits.getZExtValue());
  } else {
    code.emit("INT", bits.getSExtValue());
  }
}

// Postfix has no arithmetic on floats, so they are computed as doubles and rounded after each operation.
void Expressions::pushPromoted(const Value *value) {
  push(value);
  if (value->getType()->isFloatTy()) {
    code.emit("F2D");
  }
}

void Expressions::roundIfFloat(const Type *type) {
  if (type->isFloatTy()) {
    code.emit("D2F");
  }
}

void Expressions::signExtend(const Type *type) {
  int width = bitWidth(type);
  if (width == 1) {
    code.emit("INT 1\nAND");
  } else if (width < 32) {
    code.emit("INT", 32 - width);
    code.emit("SHTL");
    code.emit("INT", 32 - width);
    code.emit("SHTRS");
  }
}

void Expressions::zeroExtend(const Type *type) {
  int width = bitWidth(type);
  if (width > 1 && width < 32) {
    code.emit("INT", (1 << width) - 1);
    code.emit("AND");
  }
}

void Expressions::arithmetic(const BinaryOperator &operation) {
  static const std::map<unsigned, std::string> MNEMONICS = {
      {Instruction::Add, "ADD"},    {Instruction::Sub, "SUB"},   {Instruction::Mul, "MUL"},
      {Instruction::SDiv, "DIV"},   {Instruction::SRem, "MOD"},  {Instruction::UDiv, "UDIV"},
      {Instruction::URem, "UMOD"},  {Instruction::And, "AND"},   {Instruction::Or, "OR"},
      {Instruction::Xor, "XOR"},    {Instruction::Shl, "SHTL"},  {Instruction::LShr, "SHTRU"},
      {Instruction::AShr, "SHTRS"}, {Instruction::FAdd, "DADD"}, {Instruction::FSub, "DSUB"},
      {Instruction::FMul, "DMUL"},  {Instruction::FDiv, "DDIV"},
  };
  const Type *type = operation.getType();
  if (type->isIntegerTy(64)) {
    push(operation.getOperand(1));
    push(operation.getOperand(0));
    callSupport(Twine(operation.getOpcodeName()) + "64");
    return;
  }
  unsigned opcode = operation.getOpcode();
  if (!MNEMONICS.count(opcode)) {
    refuse(operation.getOpcodeName());
  }
  bool isUnsigned = opcode == Instruction::UDiv || opcode == Instruction::URem || opcode == Instruction::LShr;
  for (const Value *operand : operation.operands()) {
    pushPromoted(operand);
    if (isUnsigned) {
      zeroExtend(type);
    }
  }
  code.emit(MNEMONICS.at(opcode));
  signExtend(type);
  roundIfFloat(type);
}

void Expressions::compare(const CmpInst &comparison) {
  const Value *left = comparison.getOperand(0);
  const Value *right = comparison.getOperand(1);
  // LLVM's predicates are Postfix's mnemonics with a letter in front: S for signed, U for unsigned or
  // unordered, and O for ordered. Postfix keeps only the U that means unsigned.
  std::string predicate = CmpInst::getPredicateName(comparison.getPredicate()).upper();
  if (comparison.isFPPredicate()) {
    if (predicate == "ORD" || predicate == "UNO") {
      refuse("test for unordered operands");
    }
    // DCMP takes a NaN to be less than anything, so `<` and `<=` differ from C's on one.
    pushPromoted(left);
    pushPromoted(right);
    code.emit("DCMP\nINT 0\n" + predicate.substr(1));
  } else if (left->getType()->isIntegerTy(64)) {
    push(right);
    push(left);
    callSupport(comparison.isSigned() ? "scompare64" : "ucompare64");
    code.emit("INT 0\n" + (comparison.isEquality() ? predicate : predicate.substr(1)));
  } else {
    push(left);
    push(right);
    code.emit(comparison.isSigned() ? predicate.substr(1) : predicate);
  }
}

void Expressions::convert(const CastInst &conversion) {
  const Type *from = conversion.getSrcTy();
  const Type *to = conversion.getDestTy();
  if (conversion.getOpcode() == Instruction::BitCast) {
    push(conversion.getOperand(0));
    return;
  }
  pushPromoted(conversion.getOperand(0));
  if (from->isIntegerTy(64) || to->isIntegerTy(64)) {
    convertWide(conversion);
    return;
  }
  switch (conversion.getOpcode()) {
  case Instruction::ZExt:
    zeroExtend(from);
    break;
  case Instruction::SExt:
    if (from->isIntegerTy(1)) {
      code.emit("NEG");
    }
    break;
  case Instruction::Trunc:
  case Instruction::PtrToInt:
    signExtend(to);
    break;
  case Instruction::FPToSI:
    code.emit("CALL to_int\nTRASH 8\nLDFVAL32");
    signExtend(to);
    break;
  case Instruction::FPToUI:
    callSupport("fptoui32");
    signExtend(to);
    break;
  case Instruction::SIToFP:
    code.emit("I2D");
    break;
  case Instruction::UIToFP:
    // I2D is signed, so 2^31 is taken away before it and added back afterwards.
    zeroExtend(from);
    code.emit("INT -2147483648\nXOR\nI2D\nDOUBLE 2147483648.0\nDADD");
    break;
  case Instruction::IntToPtr:
  case Instruction::FPExt:
  case Instruction::FPTrunc:
    break;
  default:
    refuse(conversion.getOpcodeName());
  }
  roundIfFloat(to);
}

// Converts the top of the stack to or from a 64-bit integer, whose low word is on top.
void Expressions::convertWide(const CastInst &conversion) {
  const Type *from = conversion.getSrcTy();
  switch (conversion.getOpcode()) {
  case Instruction::ZExt:
  case Instruction::PtrToInt:
    zeroExtend(from);
    code.emit("INT 0\nSWAP32");
    break;
  case Instruction::SExt:
    if (from->isIntegerTy(1)) {
      code.emit("NEG");
    }
    code.emit("DUP32\nINT 31\nSHTRS\nSWAP32");
    break;
  case Instruction::Trunc:
  case Instruction::IntToPtr:
    code.emit("SWAP32\nTRASH 4");
    signExtend(conversion.getDestTy());
    break;
  default:
    callSupport(Twine(conversion.getOpcodeName()) + "64");
    roundIfFloat(conversion.getDestTy());
  }
}

void Expressions::address(const GEPOperator &element) {
  MapVector<Value *, APInt> scaledIndices;
  APInt offset(/*numBits=*/32, /*val=*/0);
  if (!element.collectOffset(layout, /*BitWidth=*/32, scaledIndices, offset)) {
    refuse("such address");
  }
  push(element.getPointerOperand());
  for (auto &[index, scale] : scaledIndices) {
    push(index);
    if (scale != 1) {
      code.emit("INT", scale.getSExtValue());
      code.emit("MUL");
    }
    code.emit("ADD");
  }
  if (offset != 0) {
    code.emit("INT", offset.getSExtValue());
    code.emit("ADD");
  }
}

void Expressions::select(const SelectInst &selection) {
  std::string otherwise = labels.fresh();
  std::string end = labels.fresh();
  push(selection.getCondition());
  code.emit("JZ " + otherwise);
  push(selection.getTrueValue());
  code.emit("JMP " + end);
  code.emit("LABEL " + otherwise);
  push(selection.getFalseValue());
  code.emit("LABEL " + end);
}

void Expressions::allocate(const AllocaInst &variable) {
  push(variable.getArraySize());
  code.emit("INT", layout.getTypeAllocSize(variable.getAllocatedType()));
  code.emit("MUL");
  // The size is rounded up to whole words, so that the stack stays aligned.
  code.emit("INT 3\nADD\nINT -4\nAND");
  code.emit("ALLOC\nSP");
}
