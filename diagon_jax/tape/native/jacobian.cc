// The columns of a Jacobian, from the derivative along one direction.
//
// JAX gives the graph of that derivative. It is copied for each unit vector, and a term with a
// factor that is zero by construction is left out of the copy. Most entries of a mass matrix depend
// on few parameters, so most terms go. JAX drops such terms too where it knows of them.
//
// A term that is left out cannot give 0 * inf = NaN. So a slope may be finite here where it is NaN
// under `jax.jacfwd`. Values are never treated so.
#include <algorithm>
#include <numeric>

#include "graph.h"

namespace diagon::tape {

bool Graph::is_zero(const Node& node) const {
  const auto zero = [&](NodeId id) { return traits_[id].is_zero; };
  const List& list = list_of(node);
  switch (node.operation) {
    case Operation::constant:
      return node.number == 0 || node.number == INT64_MIN;  // the latter is -0.0
    case Operation::mul:
      return zero(node.a) || zero(node.b);
    case Operation::div:
    case Operation::neg:
    case Operation::result:
      return zero(node.a);
    case Operation::add:
    case Operation::sub:
      return zero(node.a) && zero(node.b);
    case Operation::select:
      return zero(node.b) && zero(node.c);
    case Operation::look_up:
      return std::all_of(list.begin(), list.end(), zero);
    case Operation::call: {
      const int32_t first = callee_of(node).linear_from;
      return first >= 0 && std::all_of(list.begin() + first, list.end(), zero);
    }
    default:
      return false;
  }
}

// Adds a node of a column, whose operands have been replaced already.
NodeId Graph::derivative_term(Node node, const List& operands) {
  const auto zero = [&](NodeId id) { return traits_[id].is_zero; };
  switch (node.operation) {
    case Operation::look_up:
      return look_up(node.a, operands);
    case Operation::call:
      return call(static_cast<int32_t>(node.number), operands);
    case Operation::mul:
    case Operation::div:
    case Operation::neg:
    case Operation::result:
      return is_zero(node) ? kZero : add(node);
    case Operation::add:
    case Operation::sub:
      if (zero(node.b)) {
        return zero(node.a) ? kZero : node.a;
      }
      if (zero(node.a)) {
        return node.operation == Operation::add ? node.b : add({Operation::neg, node.b});
      }
      return add(node);
    default:
      return add(node);
  }
}

List Graph::columns(const List& changes, int32_t dimensions) {
  const std::vector<int32_t> uses = count_uses(changes);
  List to_copy;
  for (NodeId id = 0; id < count(); ++id) {
    if (uses[id] && depends_on_direction(id)) {
      to_copy.push_back(id);
    }
  }

  const NodeId one = constant(Word{1.0}.integer);
  List copy_of(uses.size());
  std::iota(copy_of.begin(), copy_of.end(), 0);
  List entries;
  for (int32_t column = 0; column < dimensions && !is_full(); ++column) {
    for (NodeId id : to_copy) {
      Node node = nodes_[id];
      if (node.operation == Operation::direction) {
        copy_of[id] = node.number == column ? one : kZero;
        continue;
      }
      List operands = list_of(node);
      for (NodeId& operand : operands) {
        operand = copy_of[operand];
      }
      node.a = copy_of[node.a];
      node.b = copy_of[node.b];
      node.c = copy_of[node.c];
      copy_of[id] = derivative_term(node, operands);
    }
    for (NodeId change : changes) {
      entries.push_back(traits_[copy_of[change]].is_zero ? kZero : copy_of[change]);
    }
  }
  entries.resize(changes.size() * dimensions);
  return entries;
}

}  // namespace diagon::tape
