// Writes a function: its frame, its statements and the jumps between its blocks.
#pragma once

#include "output.h"

void writeFunction(const llvm::Function &function, Listing &code, Labels &labels);
