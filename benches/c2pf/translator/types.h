// How LLVM's scalar types are held in Postfix.
//
// A value on the stack is one word or two. Narrow integers are kept sign-extended, and truth values as
// 0 or 1. A float is its bits in one word. A 64-bit integer is moved about as if it were a double.
#pragma once

#include "output.h"

inline constexpr int WORD_BYTES = 4;

inline int bitWidth(const llvm::Type *type) {
  if (type->isPointerTy() || type->isFloatTy()) {
    return 32;
  }
  if (type->isDoubleTy()) {
    return 64;
  }
  for (int width : {1, 8, 16, 32, 64}) {
    if (type->isIntegerTy(width)) {
      return width;
    }
  }
  refuse("value of this type (a long double, a vector or an integer of an odd width)");
}

inline bool isTwoWords(const llvm::Type *type) { return bitWidth(type) == 64; }

inline int stackBytes(const llvm::Type *type) { return isTwoWords(type) ? 2 * WORD_BYTES : WORD_BYTES; }

// The end of the mnemonic that loads or stores the type, as in LDSHORT.
inline std::string accessSuffix(const llvm::Type *type) {
  switch (bitWidth(type)) {
  case 64:
    return "DOUBLE";
  case 32:
    return "INT";
  case 16:
    return "SHORT";
  default:
    return "BYTE";
  }
}
