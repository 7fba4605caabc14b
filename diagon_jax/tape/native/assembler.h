// From a graph to a tape.
#pragma once

#include <optional>

#include "graph.h"
#include "tape.h"

namespace diagon::tape {

// Returns the tape that computes the outputs from these inputs and so many shared leaves, or
// nothing if that takes a further leaf. If it `repeats`, the last output says whether to go on, and
// the others are the next inputs.
std::optional<Tape> assemble(const Graph& graph, const List& inputs, const List& outputs,
                             int32_t shared, bool repeats);

}  // namespace diagon::tape
