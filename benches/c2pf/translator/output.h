// The Postfix text that is being written, and the names of its labels.
#pragma once

#include <cstdint>
#include <llvm/ADT/SetVector.h>
#include <llvm/ADT/Twine.h>
#include <llvm/IR/Module.h>
#include <map>
#include <string>

// Ends the translation with status 3, because the program needs what Postfix lacks.
[[noreturn]] void refuse(const llvm::Twine &what);

// A sequence of lines of Postfix.
class Listing {
public:
  void emit(const std::string &line) { text += line + "\n"; }
  void emit(const std::string &mnemonic, int64_t operand) { emit(mnemonic + " " + std::to_string(operand)); }
  void append(const Listing &other) { text += other.text; }
  const std::string &str() const { return text; }

private:
  std::string text;
};

// Names the functions, variables and blocks of one module.
class Labels {
public:
  explicit Labels(const llvm::Module &module) : module(module) {}

  std::string fresh();
  std::string of(const llvm::Value *value);

  // The function of libc/support.c that does an operation for which Postfix has no instruction.
  const llvm::Function &supportFunction(const llvm::Twine &operation) const;
  static bool isSupportFunction(const llvm::Function &function);

  // The support functions that have been named so far. Only these are written out.
  const llvm::SetVector<const llvm::Function *> &usedSupportFunctions() const { return usedSupport; }

  const llvm::Module &module;

private:
  std::map<const llvm::Value *, std::string> names;
  llvm::SetVector<const llvm::Function *> usedSupport;
  int freshCount = 0;
};
