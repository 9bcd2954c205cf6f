// Writes a global variable and its first value.
#pragma once

#include "output.h"

// No directive holds an address with an offset, so code to store each of those is added to `startUp`.
void writeVariable(const llvm::GlobalVariable &variable, Listing &data, Listing &startUp, Labels &labels);
