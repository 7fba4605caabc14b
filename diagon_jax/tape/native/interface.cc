// The functions that ../library.py calls. Arrays of nodes come as a pointer and a count.
#include <algorithm>
#include <new>

#include "assembler.h"
#include "denormals.h"
#include "graph.h"
#include "machine.h"

#define EXPORT extern "C" __attribute__((visibility("default")))

using namespace diagon::tape;

// The names of the operations that Python may ask for, in the order of their numbers.
EXPORT const char* diagon_operation_names() {
#define NAME(name, member, formula) #name " "
  return ARITHMETIC(NAME) "constant shared input direction";
#undef NAME
}

EXPORT Graph* diagon_graph_new(int64_t max_size) { return new Graph(max_size); }
EXPORT void diagon_graph_free(Graph* graph) { delete graph; }
EXPORT int64_t diagon_graph_size(const Graph* graph) { return graph->size(); }

// `operands` has three rows of `count` nodes. The results replace the first row.
EXPORT void diagon_graph_apply(Graph* graph, Operation operation, NodeId* operands, int64_t count) {
  const FlushDenormals flush;
  for (int64_t i = 0; i < count; ++i) {
    operands[i] =
        graph->add({operation, operands[i], operands[count + i], operands[2 * count + i]});
  }
}

EXPORT void diagon_graph_leaves(Graph* graph, Operation kind, const int64_t* numbers, NodeId* nodes,
                                int64_t count) {
  for (int64_t i = 0; i < count; ++i) {
    nodes[i] = graph->add({kind, kZero, kZero, kZero, 0, numbers[i]});
  }
}

// Returns whether all the nodes are constants, and if so gives their bits.
EXPORT bool diagon_graph_values(const Graph* graph, const NodeId* nodes, int64_t* values,
                                int64_t count) {
  for (int64_t i = 0; i < count; ++i) {
    if (!graph->is_constant(nodes[i])) {
      return false;
    }
    values[i] = (*graph)[nodes[i]].number;
  }
  return true;
}

EXPORT bool diagon_graph_has_direction(const Graph* graph, const NodeId* nodes, int64_t count) {
  return std::any_of(nodes, nodes + count,
                     [&](NodeId x) { return graph->depends_on_direction(x); });
}

// `tables` has a row of `length` nodes for each index. The results replace the indices.
EXPORT void diagon_graph_look_up(Graph* graph, NodeId* indices, int64_t count, const NodeId* tables,
                                 int64_t length) {
  for (int64_t i = 0; i < count; ++i, tables += length) {
    indices[i] = graph->look_up(indices[i], List(tables, tables + length));
  }
}

EXPORT int32_t diagon_graph_add_function(Graph* graph, ExternalFunction function,
                                         const int32_t* options, int64_t option_count,
                                         const int32_t* input_sizes, int64_t input_count,
                                         const int32_t* output_sizes, int64_t output_count,
                                         int32_t linear_from) {
  return graph->add_callee({function,
                            {options, options + option_count},
                            {input_sizes, input_sizes + input_count},
                            {output_sizes, output_sizes + output_count},
                            linear_from,
                            nullptr});
}

EXPORT int32_t diagon_graph_add_loop(Graph* graph, const Tape* body) {
  return graph->add_callee({nullptr, {}, {}, {body->carried}, -1, std::make_shared<Tape>(*body)});
}

EXPORT void diagon_graph_call(Graph* graph, int32_t callee, const NodeId* operands,
                              int64_t operand_count, NodeId* results, int64_t result_count) {
  const NodeId call = graph->call(callee, List(operands, operands + operand_count));
  for (int64_t i = 0; i < result_count; ++i) {
    results[i] = graph->add({Operation::result, call, kZero, kZero, 0, i});
  }
}

// `columns` gets a row of `count` nodes for each dimension.
EXPORT void diagon_graph_columns(Graph* graph, const NodeId* changes, int64_t count,
                                 int32_t dimensions, NodeId* columns) {
  const FlushDenormals flush;
  const List entries = graph->columns(List(changes, changes + count), dimensions);
  std::copy(entries.begin(), entries.end(), columns);
}

// Returns null if the outputs need an input leaf that is not among the inputs.
EXPORT Tape* diagon_tape_new(const Graph* graph, const NodeId* inputs, int64_t input_count,
                             const NodeId* outputs, int64_t output_count, int32_t shared,
                             bool repeats) {
  auto tape = assemble(*graph, {inputs, inputs + input_count}, {outputs, outputs + output_count},
                       shared, repeats);
  return tape ? new Tape(std::move(*tape)) : nullptr;
}
EXPORT void diagon_tape_free(Tape* tape) { delete tape; }
EXPORT int64_t diagon_tape_length(const Tape* tape) { return tape->code.size(); }
EXPORT int64_t diagon_tape_registers(const Tape* tape) { return tape->registers; }

// One thread's share of a job. `isa` is the index of an instruction set that this processor runs.
// It returns false if memory ran out.
EXPORT bool diagon_tape_work(const Tape* tape, const Word* shared, Word* rows, Word* answers,
                             int64_t count, Progress* progress, [[maybe_unused]] int32_t isa,
                             bool wide) {
  Dispatch dispatch = baseline::dispatch;
#if defined(DIAGON_X86)
  dispatch = isa == 2 ? avx512::dispatch : isa == 1 ? avx2::dispatch : dispatch;
#endif
  try {
    work(*tape, {shared, rows, answers, count, progress}, dispatch, wide ? kWide : kNarrow);
  } catch (const std::bad_alloc&) {
    return false;
  }
  return true;
}
