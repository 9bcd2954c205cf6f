#include "variables.h"

#include "expressions.h"
#include "types.h"

using namespace llvm;

namespace {

struct VariableWriter {
  const GlobalVariable &variable;
  const DataLayout &layout;
  Listing &data;
  Listing &startUp;
  Labels &labels;

  // Writes the part of the variable that starts `offset` bytes into it.
  void write(const Constant *part, uint64_t offset) {
    uint64_t size = layout.getTypeAllocSize(part->getType());
    if (part->isNullValue() || isa<UndefValue>(part)) {
      writeZeros(size);
    } else if (auto *integer = dyn_cast<ConstantInt>(part)) {
      writeBits(integer->getValue().zext(8 * size));
    } else if (auto *real = dyn_cast<ConstantFP>(part)) {
      writeBits(real->getValue().bitcastToAPInt().zext(8 * size));
    } else if (isa<GlobalValue>(part)) {
      data.emit("SADDR " + labels.of(part));
    } else if (isa<ConstantExpr>(part)) {
      data.emit("SINT 0");
      storeAtStartUp(part, offset);
    } else {
      writeAggregate(part, offset);
    }
  }

  void writeZeros(uint64_t count) {
    if (count > 0) {
      data.emit("SALLOC", count);
    }
  }

  void writeBits(const APInt &bits) {
    if (bits.getBitWidth() == 8) {
      data.emit("SBYTE", bits.getSExtValue());
    } else if (bits.getBitWidth() == 16) {
      data.emit("SSHORT", bits.getSExtValue());
    } else {
      for (unsigned position = 0; position < bits.getBitWidth(); position += 32) {
        data.emit("SINT", bits.extractBits(/*numBits=*/32, position).getSExtValue());
      }
    }
  }

  void storeAtStartUp(const Constant *address, uint64_t offset) {
    Frame noFrame;
    Expressions expressions(startUp, labels, noFrame);
    expressions.push(address);
    expressions.push(&variable);
    startUp.emit("INT", offset);
    startUp.emit("ADD\nSTINT");
  }

  void writeAggregate(const Constant *aggregate, uint64_t offset) {
    auto *structure = dyn_cast<StructType>(aggregate->getType());
    uint64_t written = 0;
    for (unsigned index = 0; const Constant *element = aggregate->getAggregateElement(index); index++) {
      uint64_t start = written;
      if (structure) {
        start = layout.getStructLayout(structure)->getElementOffset(index);
      }
      writeZeros(start - written);
      write(element, offset + start);
      written = start + layout.getTypeAllocSize(element->getType());
    }
    writeZeros(layout.getTypeAllocSize(aggregate->getType()) - written);
  }
};

} // namespace

void writeVariable(const GlobalVariable &variable, Listing &data, Listing &startUp, Labels &labels) {
  if (variable.isDeclaration()) {
    refuse("variable " + variable.getName());
  }
  data.emit(variable.getInitializer()->isNullValue() ? "BSS" : "DATA");
  data.emit("ALIGN\nLABEL " + labels.of(&variable));
  VariableWriter writer{variable, labels.module.getDataLayout(), data, startUp, labels};
  writer.write(variable.getInitializer(), /*offset=*/0);
}
