#include "output.h"

#include <llvm/Support/raw_ostream.h>

using namespace llvm;

static constexpr StringLiteral SUPPORT_PREFIX = "__c2pf_";
static constexpr int STATUS_UNSUPPORTED = 3;

void refuse(const Twine &what) {
  errs() << "c2pf: Postfix has no " << what << "\n";
  exit(STATUS_UNSUPPORTED);
}

std::string Labels::fresh() { return "_L" + std::to_string(++freshCount); }

std::string Labels::of(const Value *value) {
  auto *function = dyn_cast<Function>(value);
  if (function && function->isDeclaration()) {
    return function->getName().str();
  }
  if (function && isSupportFunction(*function)) {
    usedSupport.insert(function);
  }
  auto [entry, isNew] = names.try_emplace(value);
  if (isNew) {
    // The prefix keeps C's names apart from mnemonics and from the runtime library. LLVM tells static
    // functions of the same name apart by a suffix with a dot, which is not kept.
    bool keepsName = function && !function->getName().contains('.');
    entry->second = keepsName ? "c_" + function->getName().str() : fresh();
  }
  return entry->second;
}

const Function &Labels::supportFunction(const Twine &operation) const {
  const Function *function = module.getFunction((SUPPORT_PREFIX + operation).str());
  if (!function) {
    refuse("operation " + operation);
  }
  return *function;
}

bool Labels::isSupportFunction(const Function &function) { return function.getName().starts_with(SUPPORT_PREFIX); }
