// Writes a graph out as instructions, in the order of its nodes.
//
// What no output needs is dropped (dead code elimination). A product that only one sum uses becomes
// part of that sum (a fused multiply-add). A register is used again once its value has been read
// for the last time (linear scan register allocation), which keeps the registers in the cache.
#include "assembler.h"

#include <algorithm>
#include <map>

namespace diagon::tape {
namespace {

constexpr int32_t kNowhere = -1;

class Assembler {
 public:
  Assembler(const Graph& graph, const List& inputs, const List& outputs, int32_t shared)
      : graph_(graph),
        uses_(graph.count_uses(outputs, inputs)),
        is_computed_(uses_.begin(), uses_.end()),
        fused_(graph.count(), kZero),
        register_of_(graph.count(), kNowhere),
        place_in_pool_(graph.count(), kNowhere) {
    tape_.shared = shared;
    tape_.inputs = static_cast<int32_t>(inputs.size());
    tape_.pool.resize(shared);
    tape_.registers = kFirstInput;
    for (NodeId input : inputs) {
      register_of_[input] = tape_.registers++;
      is_computed_[input] = false;
      ++uses_[input];  // so that its register is never given away
    }
    for (NodeId id = 0; id < graph.count(); ++id) {
      if (is_computed_[id]) {
        prepare(id);
      }
    }
  }

  bool lacks_a_leaf() const { return lacks_a_leaf_; }

  Tape run(const List& outputs, bool repeats) {
    for (NodeId id = 0; id < graph_.count(); ++id) {
      const Operation operation = graph_[id].operation;
      if (is_computed_[id] && is_arithmetic(operation)) {
        write_arithmetic(id);
      } else if (is_computed_[id] && operation == Operation::look_up) {
        write_look_up(id);
      } else if (is_computed_[id] && operation == Operation::call) {
        write_call(id);
      }
    }
    for (NodeId output : outputs) {
      tape_.outputs.push_back(read(output));
    }
    if (repeats) {
      write_carry();
    }
    tape_.code.push_back({Operation::end, 0, 0, 0, 0});
    return std::move(tape_);
  }

 private:
  void prepare(NodeId id) {
    const Node& node = graph_[id];
    lacks_a_leaf_ |= node.operation == Operation::input || node.operation == Operation::direction;
    if (node.operation == Operation::result) {
      results_of_[node.a].push_back(id);
    }
    if (node.operation == Operation::add || node.operation == Operation::sub) {
      for (NodeId term : {node.b, node.a}) {
        if (graph_[term].operation == Operation::mul && uses_[term] == 1) {
          fused_[id] = term;
          is_computed_[term] = false;
          return;
        }
      }
    }
  }

  bool is_in_pool(NodeId id) const {
    return graph_.is_constant(id) || graph_[id].operation == Operation::shared;
  }

  int32_t place_in_pool(NodeId id) {
    if (graph_[id].operation == Operation::shared) {
      return static_cast<int32_t>(graph_[id].number);
    }
    if (place_in_pool_[id] == kNowhere) {
      place_in_pool_[id] = static_cast<int32_t>(tape_.pool.size());
      tape_.pool.emplace_back().integer = graph_[id].number;
    }
    return place_in_pool_[id];
  }

  int32_t new_register() {
    if (free_.empty()) {
      return tape_.registers++;
    }
    const int32_t latest = free_.back();
    free_.pop_back();
    return latest;
  }

  // Returns the register of a node. A word of the pool gets one when it is first read.
  int32_t read(NodeId id) {
    if (register_of_[id] == kNowhere) {
      register_of_[id] = new_register();
      tape_.code.push_back({Operation::broadcast, register_of_[id], 0, place_in_pool(id), 0});
    }
    return register_of_[id];
  }

  // The zero stands in for unused operands too, and keeps its register throughout.
  void release(NodeId id) {
    if (id != kZero && --uses_[id] == 0 && register_of_[id] != kNowhere) {
      free_.push_back(register_of_[id]);
    }
  }

  void write_arithmetic(NodeId id) {
    Node node = graph_[id];
    if (const NodeId product = fused_[id]; product != kZero) {
      const bool comes_second = product == node.b;
      const Operation difference =
          comes_second ? Operation::minus_product : Operation::product_minus;
      const Operation fused =
          node.operation == Operation::add ? Operation::product_plus : difference;
      node = {fused, graph_[product].a, graph_[product].b, comes_second ? node.a : node.b};
    }
    Instruction instruction{node.operation, 0, read(node.a), read(node.b), read(node.c)};
    graph_.for_each_operand(node, [&](NodeId operand) { release(operand); });
    instruction.to = register_of_[id] = new_register();
    tape_.code.push_back(instruction);
  }

  void write_look_up(NodeId id) {
    const Node& node = graph_[id];
    const List& entries = graph_.list_of(node);
    const bool in_pool =
        std::all_of(entries.begin(), entries.end(), [&](NodeId x) { return is_in_pool(x); });
    // A table is often looked up many times, and its list is then written only once.
    const auto [start, is_new] = list_starts_.try_emplace(node.list, tape_.lists.size());
    if (is_new) {
      for (NodeId entry : entries) {
        tape_.lists.push_back(in_pool ? place_in_pool(entry) : read(entry));
      }
    }
    const Operation operation = in_pool ? Operation::look_up_in_pool : Operation::look_up;
    const auto length = static_cast<int32_t>(entries.size());
    Instruction instruction{operation, 0, read(node.a), start->second, length};
    graph_.for_each_operand(node, [&](NodeId operand) { release(operand); });
    instruction.to = register_of_[id] = new_register();
    tape_.code.push_back(instruction);
  }

  void write_call(NodeId id) {
    const Node& node = graph_[id];
    Call call{graph_.callee_of(node), {}, {}};
    for (NodeId operand : graph_.list_of(node)) {
      call.operands.push_back(read(operand));
    }
    graph_.for_each_operand(node, [&](NodeId operand) { release(operand); });
    for (int32_t size : call.callee.output_sizes) {
      call.results.insert(call.results.end(), size, kNowhere);
    }
    for (NodeId result : results_of_[id]) {
      call.results[graph_[result].number] = register_of_[result] = new_register();
    }
    tape_.code.push_back({Operation::call, 0, 0, static_cast<int32_t>(tape_.calls.size()), 0});
    tape_.calls.push_back(std::move(call));
  }

  // Ends the tape by moving its outputs into the registers of its inputs, in the active lanes.
  void write_carry() {
    auto& outputs = tape_.outputs;
    tape_.repeats = true;
    tape_.carried = static_cast<int32_t>(outputs.size()) - 1;
    // An output that is just another input is saved before that input is overwritten.
    for (int32_t i = 0; i <= tape_.carried; ++i) {
      if (outputs[i] < kFirstInput + tape_.carried && outputs[i] != kFirstInput + i) {
        const int32_t saved = new_register();
        tape_.code.push_back({Operation::bitwise_or, saved, outputs[i], outputs[i], 0});
        outputs[i] = saved;
      }
    }
    for (int32_t i = 0; i < tape_.carried; ++i) {
      const int32_t input = kFirstInput + i;
      if (outputs[i] != input) {
        tape_.code.push_back({Operation::select, input, kActive, outputs[i], input});
      }
    }
    outputs = {outputs.back()};
  }

  const Graph& graph_;
  Tape tape_;
  // Each of these has an entry for each node.
  std::vector<int32_t> uses_;  // that are still to come
  std::vector<bool> is_computed_;
  List fused_;                 // the product that is part of a sum, or kZero
  std::vector<int32_t> register_of_, place_in_pool_;
  std::map<NodeId, List> results_of_;
  std::map<int32_t, int32_t> list_starts_;
  std::vector<int32_t> free_;
  bool lacks_a_leaf_ = false;
};

}  // namespace

std::optional<Tape> assemble(const Graph& graph, const List& inputs, const List& outputs,
                             int32_t shared, bool repeats) {
  Assembler assembler(graph, inputs, outputs, shared);
  if (assembler.lacks_a_leaf()) {
    return std::nullopt;
  }
  return assembler.run(outputs, repeats);
}

}  // namespace diagon::tape
