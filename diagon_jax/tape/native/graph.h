// An expression graph of scalar operations.
//
// Equal expressions are one node (hash consing), and operations on constants are done at once
// (constant folding). Both are described by Aho, Lam, Sethi and Ullman, "Compilers", section 8.5.
#pragma once

#include <cstdint>
#include <map>
#include <vector>

#include "operations.h"
#include "tape.h"

namespace diagon::tape {

using NodeId = int32_t;
using List = std::vector<NodeId>;

// This node is the constant whose bits are all zero: 0.0, 0 and false.
constexpr NodeId kZero = 0;

struct Node {
  Operation operation;
  NodeId a = kZero, b = kZero, c = kZero;  // earlier nodes
  int32_t list = 0;                        // the number of a list of further operands; 0 is empty
  int64_t number = 0;  // the bits of a constant; or the number of a leaf, a callee or a result
};

class Graph {
 public:
  explicit Graph(int64_t max_size) : max_size_(max_size) {}

  // Returns the node that computes this, which may be an earlier or a simpler one.
  NodeId add(Node node);
  NodeId constant(int64_t bits);
  // The index is clamped to the list.
  NodeId look_up(NodeId index, const List& entries);
  int32_t add_callee(Callee callee);
  NodeId call(int32_t callee, const List& operands);

  // `changes` are linear in the `direction` leaves. This returns their copies for the first unit
  // vector, then for the second, and so on: the columns of a Jacobian.
  List columns(const List& changes, int32_t dimensions);

  const Node& operator[](NodeId id) const { return nodes_[id]; }
  const List& list_of(const Node& node) const { return *lists_[node.list]; }
  const Callee& callee_of(const Node& node) const { return callees_[node.number]; }
  bool is_constant(NodeId id) const { return nodes_[id].operation == Operation::constant; }
  bool depends_on_direction(NodeId id) const { return traits_[id].depends_on_direction; }
  NodeId count() const { return static_cast<NodeId>(nodes_.size()); }
  // The nodes and the entries of lists. A graph that is full takes no more, and must not be used.
  int64_t size() const { return count() + list_entries_; }
  bool is_full() const { return size() >= max_size_; }

  template <class Visit>
  void for_each_operand(const Node& node, Visit visit) const {
    visit(node.a);
    visit(node.b);
    visit(node.c);
    for (NodeId operand : list_of(node)) {
      visit(operand);
    }
  }

  // Returns for each node how often the outputs and the nodes that they need use it.
  // What is `given` needs no operands.
  std::vector<int32_t> count_uses(const List& outputs, const List& given = {}) const;

 private:
  struct Traits {
    bool depends_on_direction;
    bool is_zero;  // as a real number, wherever the other factors in it are finite
  };

  NodeId unique(const Node& node);
  NodeId& slot_of(const Node& node);
  int32_t number_of(const List& list);
  bool equals(NodeId id, double value) const;
  bool is_zero(const Node& node) const;
  NodeId derivative_term(Node node, const List& operands);

  const int64_t max_size_;
  std::vector<Node> nodes_{Node{Operation::constant}};
  std::vector<Traits> traits_{{false, true}};
  std::vector<NodeId> table_ = std::vector<NodeId>(1024);  // open addressing; kZero marks a gap
  std::map<List, int32_t> list_numbers_{{List{}, 0}};
  std::vector<const List*> lists_{&list_numbers_.begin()->first};
  int64_t list_entries_ = 0;
  std::vector<Callee> callees_;
};

}  // namespace diagon::tape
