#include "graph.h"

#include <algorithm>
#include <tuple>

namespace diagon::tape {
namespace {

Word fold(Operation operation, Word a, Word b, Word c) {
  Word result{};
  switch (operation) {
#define FOLD(name, member, formula) \
  case Operation::name:             \
    result.member = formula;        \
    break;
    ARITHMETIC(FOLD)
#undef FOLD
    default:
      break;
  }
  return result;
}

Word word_of(const Node& constant) {
  Word word;
  word.integer = constant.number;
  return word;
}

auto fields(const Node& node) {
  return std::tie(node.operation, node.a, node.b, node.c, node.list, node.number);
}

}  // namespace

NodeId& Graph::slot_of(const Node& node) {
  constexpr uint64_t kGoldenRatio = 0x9E3779B97F4A7C15;
  uint64_t hash = node.number;
  for (int32_t field : {static_cast<int32_t>(node.operation), node.a, node.b, node.c, node.list}) {
    hash = (hash ^ (hash >> 32) ^ field) * kGoldenRatio;
  }
  for (uint64_t place = hash >> 32;; ++place) {
    NodeId& slot = table_[place & (table_.size() - 1)];
    if (slot == kZero || fields(nodes_[slot]) == fields(node)) {
      return slot;
    }
  }
}

NodeId Graph::unique(const Node& node) {
  if (is_full()) {
    return kZero;
  }
  if (2 * nodes_.size() > table_.size()) {
    table_.assign(4 * table_.size(), kZero);
    for (NodeId id = 1; id < count(); ++id) {
      slot_of(nodes_[id]) = id;
    }
  }
  NodeId& slot = slot_of(node);
  if (slot == kZero) {
    slot = count();
    bool depends = node.operation == Operation::direction;
    for_each_operand(node, [&](NodeId operand) { depends |= depends_on_direction(operand); });
    traits_.push_back({depends, is_zero(node)});
    nodes_.push_back(node);
  }
  return slot;
}

int32_t Graph::number_of(const List& list) {
  const auto [entry, is_new] = list_numbers_.try_emplace(list, lists_.size());
  if (is_new) {
    lists_.push_back(&entry->first);
    list_entries_ += list.size();
  }
  return entry->second;
}

NodeId Graph::constant(int64_t bits) {
  return bits == 0 ? kZero : unique({Operation::constant, kZero, kZero, kZero, 0, bits});
}

bool Graph::equals(NodeId id, double value) const {
  return is_constant(id) && word_of(nodes_[id]).real == value;
}

NodeId Graph::add(Node node) {
  if (node.operation == Operation::constant) {
    return constant(node.number);
  }
  if (!is_arithmetic(node.operation)) {
    return unique(node);
  }
  auto& [operation, a, b, c, list, number] = node;
  if (is_constant(a) && is_constant(b) && is_constant(c)) {
    const Word value = fold(operation, word_of(nodes_[a]), word_of(nodes_[b]), word_of(nodes_[c]));
    return constant(value.integer);
  }

  // XLA makes the same simplifications. A product with 0 is not among them, as it may be NaN.
  if (operation == Operation::add || operation == Operation::mul) {
    const double neutral = operation == Operation::add ? 0 : 1;
    if (equals(a, neutral) || equals(b, neutral)) {
      return equals(a, neutral) ? b : a;
    }
    if (a > b) {
      std::swap(a, b);
    }
  }
  if ((operation == Operation::sub && equals(b, 0)) ||
      (operation == Operation::div && equals(b, 1))) {
    return a;
  }
  if (operation == Operation::select && (is_constant(a) || b == c)) {
    return a == kZero ? c : b;
  }
  return unique(node);
}

NodeId Graph::look_up(NodeId index, const List& entries) {
  const int64_t last = static_cast<int64_t>(entries.size()) - 1;
  if (is_constant(index)) {
    return entries[std::clamp<int64_t>(nodes_[index].number, 0, last)];
  }
  if (std::equal(entries.begin() + 1, entries.end(), entries.begin()) || is_full()) {
    return entries[0];
  }
  return unique({Operation::look_up, index, kZero, kZero, number_of(entries)});
}

int32_t Graph::add_callee(Callee callee) {
  // Equal external functions get one number, so that equal calls are one node.
  const auto key = [](const Callee& x) {
    return std::tie(x.function, x.options, x.input_sizes, x.output_sizes, x.linear_from, x.body);
  };
  const auto known = std::find_if(callees_.begin(), callees_.end(),
                                  [&](const Callee& other) { return key(other) == key(callee); });
  const auto number = static_cast<int32_t>(known - callees_.begin());
  if (known == callees_.end()) {
    callees_.push_back(std::move(callee));
  }
  return number;
}

NodeId Graph::call(int32_t callee, const List& operands) {
  if (is_full()) {
    return kZero;
  }
  return unique({Operation::call, kZero, kZero, kZero, number_of(operands), callee});
}

std::vector<int32_t> Graph::count_uses(const List& outputs, const List& given) const {
  std::vector<bool> is_given(nodes_.size());
  for (NodeId id : given) {
    is_given[id] = true;
  }
  std::vector<int32_t> uses(nodes_.size());
  for (NodeId output : outputs) {
    ++uses[output];
  }
  for (NodeId id = count() - 1; id > kZero; --id) {
    if (uses[id] && !is_given[id]) {
      for_each_operand(nodes_[id], [&](NodeId operand) { ++uses[operand]; });
    }
  }
  return uses;
}

}  // namespace diagon::tape
